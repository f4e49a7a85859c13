from sopt.backends.methods.quadds.method import Quadds

__all__ = ["Quadds"]
