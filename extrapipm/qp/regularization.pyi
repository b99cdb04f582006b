class Regularization:
    tikhonov: float
