"""The words that ask for a kernel to be found. The command knows them before NumPy is loaded."""

REQUESTS = ("auto", "gaussian:auto", "disk:auto", "motion:auto")


def is_request(kernel: object) -> bool:
    return isinstance(kernel, str) and kernel in REQUESTS
