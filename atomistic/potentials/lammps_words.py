"""The words of a LAMMPS pair style and its coefficients, checked so that they can be nothing more."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from _groundwork.errors import InputError
from atomistic.potentials.potential_files import find_potential, look_for_potential
from atomistic.structure.elements import ATOMIC_WEIGHTS

Word = str | Path

_TOKEN = re.compile(r'"[^"]*"(?=\s|$)|\S+')
_PLAIN = re.compile(r"[\w.+*/:~@,=()-]+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")
_RUNS_CODE = re.compile(r"python|mliappy|unified|kim", re.I)
_SUFFIX = r"(/(opt|omp|gpu|intel|kk))?"
_NO_LABELS = re.compile(
    r"(table(/rx)?|eam|mgpt|local/density|multi/lucy(/rx)?)" + _SUFFIX
)  # a keyword may follow
_NO_FILE = re.compile(r"(mliap|hdnnp|deepmd)" + _SUFFIX)  # their files stand in the style
_MEAM = re.compile(r"meam(/c|/ms)?" + _SUFFIX)
_HAS_CHARGES = re.compile(r".*(coul|/long|/msm|tip4p|dipole).*|(reax|comb|smtbq|amoeba|hippo)[\w/]*", re.I)


def words_of(line: str, name: str, folders: Sequence[Path] = (Path(),)) -> list[Word]:
    """Return the words of one line, with each file as its full path. Refuse all that is no plain word."""
    if not isinstance(line, str) or not line.strip():
        raise InputError(f"{name}: must be the words that follow pair_{name} in LAMMPS, not {line!r}.")
    if re.search(r"[\x00-\x08\x0a-\x1f]", line.strip()):
        raise InputError(f"{name}: must be one line, since it is no script. List further lines under coeff.")
    words = [_checked(token, name, folders) for token in _TOKEN.findall(line)]
    if words[0] in ("pair_style", "pair_coeff"):
        raise InputError(f"{name}: takes only the words that follow {words[0]}. Leave that out.")
    return words


def line_of(words: Sequence[Word]) -> str:
    """Return the line again. In quotes, LAMMPS reads a path as it is."""
    return " ".join(f'"{word}"' if isinstance(word, Path) else word for word in words)


def refuse_charges(style: Sequence[Word]) -> None:
    for word in style:
        if isinstance(word, str) and _HAS_CHARGES.fullmatch(word):
            raise InputError(
                f"style: '{word}' is a potential with long-range charges. These atoms carry no charges, and "
                "a continuum cannot follow from forces that have no end. Choose a short-range potential."
            )


def labels_in(style: Sequence[Word], coeff: Sequence[Sequence[Word]]) -> list[str]:
    """Return the label of each type, as far as lines such as `* * FILE Ni Al` give them. Others are NULL."""
    labels: dict[int, str] = {}
    for name, words in by_style(style, coeff):
        files = [k for k, word in enumerate(words) if isinstance(word, Path)]
        if (
            list(words[:2]) != ["*", "*"]
            or _NO_LABELS.fullmatch(name)
            or not (files or _NO_FILE.fullmatch(name))
        ):
            continue
        names = [str(word) for word in words[files[-1] + 1 if files else 2 :]]
        if _MEAM.fullmatch(name) and len(files) == 1 and "NULL" in names:
            names = names[names.index("NULL") + 1 :]  # the first NULL stands for MEAM's second file
        if not any(_NUMBER.fullmatch(each) for each in names):
            labels |= {k: each for k, each in enumerate(names) if labels.get(k, "NULL") == "NULL"}
    return [labels[k] for k in sorted(labels)]


def by_style(style: Sequence[Word], coeff: Sequence[Sequence[Word]]) -> Iterator[tuple[str, list[Word]]]:
    """Yield each line's own style, and its words as that style would take them outside a hybrid."""
    for words in map(list, coeff):
        if not str(style[0]).startswith("hybrid") or len(words) < 3:
            yield str(style[0]), words
        else:  # a style that is listed twice is followed by its number
            yield str(words[2]), words[:2] + words[3 + (list(style).count(words[2]) > 1) :]


def highest_type(coeff: Sequence[Sequence[Word]]) -> int:
    """Return the highest type that the lines name by its number."""
    return max(
        (int(digits) for words in coeff for digits in re.findall(r"\d+", line_of(words[:2]))), default=1
    )


def _checked(token: str, name: str, folders: Sequence[Path]) -> Word:
    if len(token) > 2 and token[0] == token[-1] == '"':
        return _file(token[1:-1], name, folders)
    if not _PLAIN.fullmatch(token) or token.startswith("v_"):
        raise InputError(
            f"{name}: '{token}' is no plain word. Variables, comments and further commands are not read; "
            "give the numbers themselves, and put a path with blanks in double quotes."
        )
    if _RUNS_CODE.fullmatch(token.partition("/")[0]):
        raise InputError(
            f"{name}: '{token}' loads code, which a potential given as words must not. "
            "From Python, use such a model as an ASE calculator."
        )
    if _NUMBER.fullmatch(token) or token in ATOMIC_WEIGHTS:
        return token
    is_file = "." in Path(token).name or (name == "coeff" and look_for_potential(token, folders))
    return _file(token, name, folders) if is_file else token


def _file(text: str, name: str, folders: Sequence[Path]) -> Path:
    try:
        path = find_potential(text, folders)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if re.search(r'["\x00-\x1f]', str(path)):
        raise InputError(f"{name}: LAMMPS cannot read the path {str(path)!r}. Rename it.")
    return path
