"""Reads the release wheels. For macOS this is all that can be done on Linux."""

import hashlib
import io
import os
import struct
import zipfile
from pathlib import Path

import pytest

import sqlsample

EXPORTS = {
    "sqlite3_extension_init",
    "sqlsample_duckdb_describe",
    "sqlsample_duckdb_links",
    "sqlsample_init_c_api_v2",
    "sqlsample_seed",
    "sqlsample_sqlite_hook",
}
#: The library's name, and DuckDB's name for the platform.
WHEELS = {
    "manylinux_2_28_x86_64": ("libsqlsample.so", "linux_amd64"),
    "manylinux_2_28_aarch64": ("libsqlsample.so", "linux_arm64"),
    "macosx_11_0_arm64": ("libsqlsample.dylib", "osx_arm64"),
    "macosx_10_15_x86_64": ("libsqlsample.dylib", "osx_amd64"),
    "win_amd64": ("libsqlsample.dll", "windows_amd64"),
}
EXTENSION = "sqlsample/native/sqlsample.duckdb_extension"
FOR_2_0_0 = "sqlsample/native/duckdb-2.0.0/sqlsample.duckdb_extension"

pytestmark = pytest.mark.skipif(
    not os.environ.get("SQLSAMPLE_WHEELS"), reason="needs SQLSAMPLE_WHEELS, as in .ci/stages/wheels"
)


def files_of(tag):
    name = f"sqlsample-{sqlsample.__version__}-py3-none-{tag}.whl"
    with zipfile.ZipFile(Path(os.environ["SQLSAMPLE_WHEELS"], name)) as wheel:
        return {name: wheel.read(name) for name in wheel.namelist()}


def library_of(tag):
    return files_of(tag)[f"sqlsample/native/{WHEELS[tag][0]}"]


@pytest.mark.parametrize("tag", WHEELS)
def test_a_wheel_has_its_own_library_and_no_other(tag):
    files = files_of(tag)
    package = {name for name in files if ".dist-info/" not in name}
    others = {name for name in package if not name.endswith((".py", "py.typed"))}
    assert others == {f"sqlsample/native/{WHEELS[tag][0]}", EXTENSION, FOR_2_0_0}
    assert {name.split("/")[0] for name in package} == {"sqlsample"}
    about = files[f"sqlsample-{sqlsample.__version__}.dist-info/WHEEL"].decode().splitlines()
    assert {f"Tag: py3-none-{tag}", "Root-Is-Purelib: false"} <= set(about)


@pytest.mark.parametrize("tag", WHEELS)
def test_the_duckdb_extension_is_the_library_and_a_footer(tag):
    extension = files_of(tag)[EXTENSION]
    assert extension[:-512] == library_of(tag)
    fields = [
        field.rstrip(b"\0").decode() for field in struct.unpack("32s" * 8, extension[-512:-256])
    ]
    expected = ["C_STRUCT_UNSTABLE", sqlsample.__version__, "v2.0.1", WHEELS[tag][1], "4"]
    assert fields == ["", "", "", *expected]
    assert files_of(tag)[FOR_2_0_0][-512:] == extension[-512:].replace(b"v2.0.1", b"v2.0.0")


@pytest.mark.parametrize(
    ("tag", "processor"), [("manylinux_2_28_x86_64", "x64"), ("manylinux_2_28_aarch64", "AArch64")]
)
def test_linux_needs_only_the_glibc_of_its_tag(tag, processor):
    elf = pytest.importorskip("elftools.elf.elffile").ELFFile(io.BytesIO(library_of(tag)))
    assert (elf["e_type"], elf.get_machine_arch()) == ("ET_DYN", processor)
    symbols = elf.get_section_by_name(".dynsym").iter_symbols()
    assert {each.name for each in symbols if each["st_shndx"] != "SHN_UNDEF"} == EXPORTS
    needed = {each.needed for each in elf.get_section_by_name(".dynamic").iter_tags("DT_NEEDED")}
    assert needed <= {"libc.so.6", "libm.so.6", "libpthread.so.0"}
    versions = elf.get_section_by_name(".gnu.version_r").iter_versions()
    names = [each.name.removeprefix("GLIBC_") for _, wanted in versions for each in wanted]
    assert max(tuple(map(int, name.split("."))) for name in names) <= (2, 28)


def test_windows_needs_only_what_comes_with_it():
    pefile = pytest.importorskip("pefile")
    dll = pefile.PE(data=library_of("win_amd64"))
    assert dll.is_dll()
    assert pefile.MACHINE_TYPE[dll.FILE_HEADER.Machine] == "IMAGE_FILE_MACHINE_AMD64"
    assert {each.name.decode() for each in dll.DIRECTORY_ENTRY_EXPORT.symbols} == EXPORTS
    needed = {each.dll.decode().lower() for each in dll.DIRECTORY_ENTRY_IMPORT}
    assert {name for name in needed if not name.startswith("api-ms-win-crt-")} == {"kernel32.dll"}


def mach_o(tag, folder):
    (folder / "library").write_bytes(files_of(tag)[EXTENSION])
    return pytest.importorskip("macholib.MachO").MachO(str(folder / "library"))


def load_commands(image):
    return {command.get_cmd_name(): body for command, body, _ in image.headers[0].commands}


@pytest.mark.parametrize(
    ("tag", "processor", "oldest"),
    [("macosx_11_0_arm64", "ARM64", (11, 0)), ("macosx_10_15_x86_64", "x86_64", (10, 15))],
)
def test_macos_needs_only_the_system_of_its_tag(tmp_path, tag, processor, oldest):
    image = mach_o(tag, tmp_path)
    from macholib.mach_o import CPU_TYPE_NAMES
    from macholib.SymbolTable import SymbolTable

    (header,) = image.headers
    assert (header.filetype, CPU_TYPE_NAMES[header.header.cputype]) == ("dylib", processor)
    assert [name for *_, name in header.walkRelocatables()] == ["/usr/lib/libSystem.B.dylib"]
    version = load_commands(image)["LC_BUILD_VERSION"].minos
    assert (version >> 16, version >> 8 & 255) == oldest
    exported = {name.decode() for _, name in SymbolTable(image).extdefsyms}
    linkers_own = {"__mh_dylib_header", "___dso_handle"}
    assert exported - linkers_own == {f"_{name}" for name in EXPORTS}


def test_the_footer_leaves_the_signature_for_arm_macs_whole(tmp_path):
    """They refuse to map a page whose hash is not the one in the signature's code directory."""
    tag = "macosx_11_0_arm64"
    extension = files_of(tag)[EXTENSION]
    where = load_commands(mach_o(tag, tmp_path))["LC_CODE_SIGNATURE"]
    assert where.dataoff + where.datasize <= len(extension) - 512
    signature = extension[where.dataoff :]
    directory = signature[signature.index(b"\xfa\xde\x0c\x02") :]
    hashes_at, pages, limit, page_bits = struct.unpack_from(">16xI8xII3xB", directory)
    assert limit == where.dataoff
    signed, size = extension[:limit], 1 << page_bits
    hashes = [hashlib.sha256(signed[at : at + size]).digest() for at in range(0, limit, size)]
    assert directory[hashes_at : hashes_at + 32 * pages] == b"".join(hashes)
