"""sopt"""
