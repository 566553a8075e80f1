"""What is installed. This imports none of the modelling libraries."""

from importlib import metadata
from importlib.util import find_spec


def require(*packages: str, needed_by: str) -> None:
    for package in packages:
        if find_spec(package) is None:
            raise ModuleNotFoundError(
                f'{needed_by} needs {package}. Install it with `pip install "sqpdust[models]"`', name=package
            )


def version() -> str:
    try:
        return metadata.version("sqpdust")
    except metadata.PackageNotFoundError:  # A source tree that is merely on the path.
        return "0.0.0"
