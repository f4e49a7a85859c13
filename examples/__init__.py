"""The examples that `sopt example` copies out, one folder each."""
