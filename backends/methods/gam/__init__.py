from sopt.backends.methods.gam.method import Gam

__all__ = ["Gam"]
