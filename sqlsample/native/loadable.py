"""What the compiled library is called, and what makes it a file that DuckDB's LOAD accepts.

The build runs this file on its own, so it imports nothing of the package.
"""

#: The release whose table of calls duckdb/api.h describes.
DUCKDB_RELEASE = "2.0.1"
#: DuckDB ties a file to one release. These have one, and their tables have our calls this far off.
SLOT_OFFSETS = {"2.0.0": -21, DUCKDB_RELEASE: 0}

#: DuckDB finds the entry point by this name.
FILE_NAME = "sqlsample.duckdb_extension"

_SYSTEMS = {"musl": "linux", "linux": "linux", "macosx": "osx", "win": "windows"}
_PROCESSORS = {"x86_64": "amd64", "amd64": "amd64", "aarch64": "arm64", "arm64": "arm64"}


def library_name(system: str) -> str:
    """For a value of sys.platform. It is the same for every Python, whose API it does not use."""
    suffix = {"win32": "dll", "darwin": "dylib"}.get(system, "so")
    return f"libsqlsample.{suffix}"


def extension_file(release: str) -> str:
    """Its path from this folder."""
    return FILE_NAME if release == DUCKDB_RELEASE else f"duckdb-{release}/{FILE_NAME}"


def duckdb_platform(python_platform: str) -> str | None:
    """DuckDB's name for a platform such as 'linux-x86_64', or None if it is not a known one."""
    system = next((s for word, s in _SYSTEMS.items() if word in python_platform), None)
    processor = next((p for end, p in _PROCESSORS.items() if python_platform.endswith(end)), None)
    if not (system and processor):
        return None
    return f"{system}_{processor}_musl" if "musl" in python_platform else f"{system}_{processor}"


def footer(platform: str, release: str, version: str) -> bytes:
    """Eight fields, the last first, and then an empty signature."""
    fields = ["4", platform, f"v{release}", version, "C_STRUCT_UNSTABLE", "", "", ""]
    return b"".join(field.encode().ljust(32, b"\0") for field in reversed(fields)) + bytes(256)
