LEAST_WORK: float
HANDOVER: float
