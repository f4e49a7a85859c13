from sopt.backends.methods.seqreg.method import Seqreg

__all__ = ["Seqreg"]
