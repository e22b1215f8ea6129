"""From the text of a formula to the steps of a stack machine, by precedence climbing."""

import re
from collections.abc import Sequence
from typing import NoReturn

from fracmpi.errors import InputError
from fracmpi.settings import vocabulary as words
from fracmpi.settings.vocabulary import Operation
from fracmpi.settings.wording import nearest, quoted

MAX_LENGTH = 10_000
MAX_NESTING = 100

Step = float | str | Operation
"""A number to push, the name of a variable to push, or an operation to apply."""

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    r"|(?:np\.|numpy\.|math\.)?(?P<name>[^\W\d]\w*)"
    r"|(?P<symbol>\*\*|//|[<>=!]=|\S)"
    r"|(?P<end>\Z)"
)
_TYPESET = str.maketrans("\u2212\u2013\u00d7\u00b7", "--**")
_HINTS = {
    "^": "write powers with **",
    "=": "give the right-hand side alone, and compare with ==",
    "if": "write where(condition, a, b)",
    "[": "group with round brackets",
    "{": "group with round brackets",
    ",": "write decimals with a point",
}


def parse(text: str, variables: Sequence[str], where: str) -> list[Step]:
    """The steps that compute `text`, in postfix order. `where` opens every error message."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{where}: the formula is longer than {MAX_LENGTH:,} characters")
    if not text.strip():
        raise InputError(f"{where}: the formula is empty")
    parser = _Parser(text, tuple(variables), where)
    parser.expression(words.OR)
    parser.expect("")
    return parser.steps


class _Parser:
    def __init__(self, text: str, variables: Sequence[str], where: str) -> None:
        self.text, self.variables, self.where = text, variables, where
        self.tokens = list(_TOKEN.finditer(text.translate(_TYPESET)))
        self.position = 0
        self.nesting = -1
        self.steps: list[Step] = []

    @property
    def kind(self) -> str:
        return str(self.tokens[self.position].lastgroup)

    @property
    def token(self) -> str:
        return self.tokens[self.position][self.kind]

    def take(self) -> str:
        token = self.token
        self.position += 1
        return token

    def expression(self, loosest: int) -> None:
        """Read an operand, and then the operators that bind at least as tightly as `loosest`."""
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.refuse(f"nested more than {MAX_NESTING} deep")
        self.operand()
        while True:
            if self.token in words.COMPARISONS and loosest <= words.COMPARISON:
                self.comparisons()
            elif self.token in words.INFIX and loosest <= words.INFIX[self.token][0]:
                precedence, function = words.INFIX[self.take()]
                self.expression(precedence if precedence == words.POWER else precedence + 1)
                self.steps.append(Operation(function, 2))
            else:
                break
        self.nesting -= 1

    def comparisons(self) -> None:
        signs = []
        while self.token in words.COMPARISONS:
            signs.append(self.take())
            self.expression(words.SUM)
        self.steps.append(words.chained(signs))

    def operand(self) -> None:
        if self.token in words.PREFIX:
            precedence, function = words.PREFIX[self.take()]
            self.expression(precedence)
            self.steps.append(Operation(function, 1))
        elif self.token == "(":
            self.take()
            self.expression(words.OR)
            self.expect(")")
        elif self.kind == "number":
            self.steps.append(float(self.take().lower().replace("d", "e")))
        elif self.token in self.variables:
            self.steps.append(self.take())
        elif self.token in words.CONSTANTS:
            self.steps.append(words.CONSTANTS[self.take()])
        elif self.token in words.FUNCTIONS:
            self.call()
        elif self.kind == "name" and self.token not in words.INFIX:
            self.refuse_name()
        else:
            self.refuse_token("a value")

    def call(self) -> None:
        name = self.take()
        operation, count = words.FUNCTIONS[name], 1
        if self.token != "(":
            self.refuse(f"{name} is a function: write {name}(...)")
        self.take()
        self.expression(words.OR)
        while self.token == ",":
            self.take()
            self.expression(words.OR)
            count += 1
        self.expect(")")
        if count != operation.arity and not (name in words.OF_ANY_NUMBER and count > 2):
            plural = "s" * (operation.arity > 1)
            self.position -= 1
            self.refuse(f"{name} takes {operation.arity} argument{plural}, not {count}")
        self.steps += [operation] * (count - operation.arity + 1)

    def expect(self, token: str) -> None:
        if self.token == token:
            self.take()
        elif self.token not in _HINTS and (self.kind in ("number", "name") or self.token == "("):
            self.refuse(f"an operator such as * is missing before {quoted(self.token)}")
        else:
            self.refuse_token(repr(token) if token else "an operator")

    def refuse_token(self, wanted: str) -> NoReturn:
        if self.kind == "end":
            self.refuse(f"{wanted} is missing")
        hint = _HINTS.get(self.token, f"expected {wanted}")
        self.refuse(f"{quoted(self.token)} is not allowed here: {hint}")

    def refuse_name(self) -> NoReturn:
        match = nearest(self.token, [*self.variables, *words.CONSTANTS, *words.FUNCTIONS])
        hint = f"did you mean {match!r}?" if match else f"it may use {', '.join(self.variables)}"
        self.refuse(f"unknown name {quoted(self.token)}; {hint}")

    def refuse(self, cause: str) -> NoReturn:
        column = self.tokens[self.position].start() + 1
        raise InputError(f"{self.where}: {cause} (character {column} of {quoted(self.text)})")
