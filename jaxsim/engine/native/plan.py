"""A program after the passes, and what the lowering needs to know of it before it starts."""

import collections
from collections.abc import Container, Hashable, Iterable, Sequence

from jaxsim.engine.native import passes
from jaxsim.engine.native.arrays import SMALL
from jaxsim.engine.native.code import Unsupported
from jaxsim.engine.native.passes import elements_touched, kind
from jaxsim.engine.native.rules.table import RULES, Kind
from jaxsim.engine.native.scalars import I32
from jaxsim.engine.program.graph import Block, Op, Var
from jaxsim.engine.program.program import Program

# A formula is lowered by recursion, so a longer chain of operations is cut by storing a value.
_LONGEST_FORMULA = 48


class Prepared:
    """The blocks of a program, ready to lower.

    Args:
        varied: The places of the arguments that have a value for each grid point, or None.
        stored: The outputs of `result` to store, besides the status.

    Attributes:
        prologue: The work that depends on shared arguments alone.
        held: What a lane holds: its state, and then its grid point. That is the small arguments
            that vary, and if there are large ones, their `row`.
        first_held: The first values of those.
    """

    def __init__(self, program: Program, varied: Sequence[int] | None, stored: Sequence[int]):
        self.arguments, self.swept = program.arguments, varied is not None
        self.varied = [program.arguments[place] for place in varied or ()]
        blocks = [*program.blocks[:3], program.result.pruned([0, *stored])]
        blocks = list(map(passes.expand, blocks))
        if missing := {op.name for block in blocks for op in block.walk()} - RULES.keys():
            raise Unsupported(", ".join(sorted(missing)))
        blocks = [passes.mask_updates(block).pruned() for block in blocks]
        self.prologue, blocks = passes.hoist(blocks, set(self.arguments) - set(self.varied))
        self.blocks = tuple(map(passes.readers_first, blocks))
        self.begin, self.advance, self.status, self.result = self.blocks
        self.row, point = Var((), I32), [var for var in self.varied if var.size <= SMALL]
        point += [self.row] * (len(point) < len(self.varied))
        self.held, self.first_held = [*self.advance.inputs, *point], [*self.begin.outputs, *point]
        self.plan = Plan(self.prologue, self.blocks, [*self.varied, self.row])


class Plan:
    """Facts about the variables of some blocks, whose inputs all differ between lanes.

    Attributes:
        varying: The variables that may differ between lanes.
        stored: The large ones to put in memory. As formulas they would be computed twice.
    """

    def __init__(self, prologue: Sequence[Op], blocks: Sequence[Block], varying: Iterable[Var]):
        self.varying = {*varying, *(var for block in blocks for var in block.inputs)}
        self.stored: set[Var] = set()
        whole = Block((), (*prologue, Op("while", (), (), blocks=tuple(blocks))), ())
        self._source = {var: (op, i) for op in whole.walk() for i, var in enumerate(op.outputs)}
        for block in (Block((), tuple(prologue), ()), *blocks):
            self._find_varying(block)
        self._rows = self._sampled_rows(whole)
        self._find_stored(whole, collections.defaultdict(set))
        self._cut_long_formulas(whole)

    def origin(self, var: Var, among: Container[Var] = ()) -> Var:
        """The array that this one may be an update of: one of `among`, or the earliest."""
        while var in self._source and var not in among:
            op, place = self._source[var]
            if op.name == "cond":
                origins = (self.origin(block.outputs[place], op.captures) for block in op.blocks)
                if (outer := next((v for v in origins if v in op.captures), None)) is None:
                    break
                var = outer
            elif op.blocks and place < op.params.get("carried", len(op.inputs)):
                var = op.inputs[place]
            elif kind(op) == Kind.WRITE or op.name in ("reshape", "copy"):
                var = op.inputs[0]
            else:
                break
        return var

    def _find_varying(self, block: Block) -> None:
        for op in block.ops:
            if op.blocks:
                self._find_varying_within(op)
            elif not self.varying.isdisjoint(op.inputs) or (
                # Only a lane's own memory can be written in place.
                (kind(op) == Kind.WRITE or op.name == "unset")
                and max(var.size for var in op.inputs) > SMALL
            ):
                self.varying.update(op.outputs)

    def _find_varying_within(self, op: Op) -> None:
        varying, body = self.varying, op.blocks[-1]
        carried = op.params.get("carried", len(op.outputs)) if op.name != "cond" else 0
        rows = zip(op.inputs[carried:], body.inputs[carried:], strict=False)
        varying.update(row for whole, row in rows if whole in varying)
        while True:
            before = len(varying)
            for block in op.blocks:
                self._find_varying(block)
            decider = {"cond": op.inputs, "while": op.blocks[0].outputs}.get(op.name, ())
            for place, out in enumerate(op.outputs):
                branches = op.blocks if op.name == "cond" else [body]
                alike = [out, *(block.outputs[place] for block in branches)]
                carry = [block.inputs[place] for block in op.blocks] if place < carried else []
                given = op.inputs[place : place + 1] if carry else ()
                if out.size > SMALL or not varying.isdisjoint([*decider, *alike, *given]):
                    varying.update([out, *carry])
            if len(varying) == before or op.name == "cond":
                return

    def _sampled_rows(self, whole: Block) -> set[Op]:
        """The slices of shared tables from which only single elements are read.

        To store one would cost its length. A slice of a lane's own array is not among them, since
        as a formula it would keep that array from being updated in place.
        """
        ops = list(whole.walk())
        swept = {var for op in ops for block in op.blocks for var in block.outputs}
        for op in reversed(ops):
            picks = kind(op) in (Kind.VIEW, Kind.GATHER)
            if not picks or any(var.size > SMALL and var in swept for var in op.outputs):
                swept.update(op.inputs)
        return {
            op
            for op in ops
            if kind(op) == Kind.GATHER
            and op.inputs[0] not in self.varying
            and op.outputs[0] not in swept
            and all(var.size <= SMALL for var in op.inputs[1:])
        }

    def _find_stored(self, block: Block, loops: dict[Var, set[Hashable]]) -> None:
        """`loops` gathers, for each variable, the loops that would compute it as a formula."""
        for place, var in enumerate(block.outputs):
            loops[var].add((id(block), place))
        for op in reversed(block.ops):
            if op.blocks:
                for inner in op.blocks:
                    self._find_stored(inner, loops)
                for var in op.captures if op.name != "cond" else ():
                    loops[var] |= {op, "again"}
            into = set().union(*(loops[var] for var in op.outputs))
            how = kind(op)
            free = how == Kind.VIEW or not RULES[op.name].cost or op in self._rows
            if how in (Kind.LOOP, Kind.WRITE) or (len(into) > 1 and not free):
                self.stored.update(op.outputs)
            if not op.outputs or op.outputs[0] in self.stored or op.outputs[0].size <= SMALL:
                into = {op}
            for place, var in enumerate(op.inputs):
                size = elements_touched(op) if op.outputs and not op.blocks else var.size
                if size > var.size:
                    loops[var] |= {op, "again"}
                elif how == Kind.ELEMENTWISE:
                    loops[var] |= into
                else:
                    loops[var] |= {(op, place, loop) for loop in list(into)[:2]}

    def _cut_long_formulas(self, whole: Block) -> None:
        depth: dict[Var, int] = collections.defaultdict(int)
        for op in whole.walk():
            length = 1 + max((depth[var] for var in op.inputs), default=0)
            if length > _LONGEST_FORMULA:
                self.stored.update(op.outputs)
            depth.update({v: length for v in op.outputs if v.size > SMALL and v not in self.stored})
