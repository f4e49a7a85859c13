"""What is believed of the responses: the dataset, a Gaussian process for each, and where runs fail."""
