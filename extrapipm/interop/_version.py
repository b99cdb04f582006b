"""The installed version, which modelling tools ask of a solver."""

from functools import cache


@cache
def version() -> str:
    from importlib import metadata  # slow to import

    try:
        return metadata.version("extrapipm")
    except metadata.PackageNotFoundError:  # a clone that was built but not installed
        return "0.0.0"


def version_numbers() -> tuple[int, ...]:
    return (*(int(part) for part in version().split(".") if part.isdigit()), 0, 0, 0)[:3]
