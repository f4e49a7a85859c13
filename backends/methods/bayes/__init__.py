from sopt.backends.methods.bayes.method import Bayes

__all__ = ["Bayes"]
