"""Build the package's kernels into a folder: `python -m mrarl_ros.codegen [FOLDER]`.

setup.py runs this, and so does `codegen.library` in a checkout whose kernels have changed. The
record of the build is written last, in one step, so a build that is killed changes nothing.
"""

from __future__ import annotations

import hashlib
import importlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

from mrarl_ros.codegen import extension, library
from mrarl_ros.codegen.expressions import TranslationError


def build(folder: Path) -> None:
    """Translate the kernels, and compile them unless their C is the same as in the last build."""
    digests = library.digests(library.sources())  # first, so that an edit meanwhile shows as one
    modules = [importlib.import_module(name) for name in library.kernel_modules()]
    files = extension.translate(modules)
    recipe = json.dumps([files, extension.FLAGS, library.compiler()])
    built = folder / f"{hashlib.sha256(recipe.encode()).hexdigest()[:16]}{library.SUFFIX}"
    if not built.exists():
        print(library.COMPILING, flush=True)
        with tempfile.TemporaryDirectory(dir=folder) as work:
            extension.compile_files(files, Path(work)).replace(built)

    imported = {Path(vars(m).get("__file__") or "").resolve() for m in list(sys.modules.values())}
    used = {
        name: digest
        for name, digest in digests.items()
        if library.PACKAGE / name in imported or name.startswith("codegen/")
    }
    draft = folder / "draft.json"
    draft.write_text(json.dumps({"library": built.name, "sources": used}, indent=1))
    draft.replace(folder / library.RECORD)
    for old in set(folder.iterdir()) - {built, folder / library.RECORD, folder / library.LOCK}:
        if old.is_dir():
            shutil.rmtree(old, ignore_errors=True)
        else:
            old.unlink(missing_ok=True)


def main() -> int:
    """Return one of the exit statuses that `codegen.library` names."""
    folder = Path(sys.argv[1]) if sys.argv[1:] else library.FOLDER
    if lack := library.missing_tool():
        print(lack, file=sys.stderr)
        return library.NOT_COMPILED
    try:
        with library.locked(folder):
            if not library.current_build(folder):
                build(folder)
    except TranslationError as error:
        print(error, file=sys.stderr)
        return library.NOT_TRANSLATED
    except (extension.CompilerError, OSError) as error:
        print(f"the C compiler failed: {error}", file=sys.stderr)
        return library.NOT_COMPILED
    return 0


if __name__ == "__main__":
    sys.exit(main())
