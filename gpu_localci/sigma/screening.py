"""Sectors cut to the neighbourhoods of single holes, so that their cost grows linearly with the molecule.

A term with a spectator hole already stays among that hole's partners. One without is cut by the entries of its
left side, each of which meets only the right side's entries nearby. A dropped block takes its transpose with
it, so H stays symmetric.
"""

from collections.abc import Callable
from dataclasses import replace

from gpu_localci.locality.truncation import NO_SITE, Neighbourhoods
from gpu_localci.sigma.groups import Entry, Group, Members, build_groups, make_group
from gpu_localci.sigma.sectors import Connection, Sector, Side
from gpu_localci.sigma.terms import Term


def _is_known_everywhere(term: Term) -> bool:
    return term.active_indices >= 2 or len(term.left + term.right) == 2


def _within_reach(connections: list[Connection], site: int, near: Neighbourhoods) -> list[Connection]:
    """Integrals with one active index vanish beyond the partners of the active space."""
    return [
        c for c in connections if near.partners[site, -1] or not c.term.active_indices or _is_known_everywhere(c.term)
    ]


def _select(members: Members, keep: Callable[[Entry], bool]) -> Members:
    return {entry: blocks for entry, blocks in members.items() if keep(entry)}


def _by_left_entry(sector: Sector, whole: Group, near: Neighbourhoods) -> tuple[Sector, list[Group]]:
    # A side that meets itself gets a twin, which holds the earlier entries: each block is then built once.
    twins = {left: replace(left) for _, left, right in sector.connections if left is right}
    connections = sector.connections + [
        Connection(c.term, c.left, twins[c.left]) for c in sector.connections if c.left is c.right
    ]
    by_holes: dict[Side, dict[tuple[int, ...], Entry]] = {
        side: {entry.holes: entry for entry in members} for side, members in whole.members.items()
    }
    groups = []
    for left in dict.fromkeys(c.left for c in connections):
        own = [c for c in connections if c.left is left]
        for entry, blocks in whole.members[left].items():
            site = near.site(entry.holes)
            nearby = [(), *((hole,) for hole in near.partners[site, :-1].nonzero()[0].tolist())]
            reached = [c for c in own if near.partners[site, -1] or not c.term.active_indices]
            present = {left: {entry: blocks}}
            for right in {c.right for c in reached} - {left}:
                origin = left if right is twins.get(left) else right
                entries = [by_holes[origin][holes] for holes in nearby if holes in by_holes[origin]]
                present[right] = {e: whole.members[origin][e] for e in entries if origin is right or e < entry}
            groups += make_group(entry.holes, present, reached, site, blocks[0][0].basis)
    return replace(sector, connections=connections), groups


def screened_sectors(sector: Sector, near: Neighbourhoods) -> list[tuple[Sector, list[Group]]]:
    """The sector's connections, less (ik|jl), in one or more sectors with their groups."""
    if sector.spectators.holes:
        groups = []
        for group in build_groups(sector):
            site = near.site(group.spectators)
            reached = _within_reach(group.connections, site, near)
            groups += make_group(group.spectators, group.members, reached, site, near.common_basis[site])
        return [(sector, groups)]

    kinds: dict[str, list[Connection]] = {}
    for connection in sector.connections:
        term = connection.term
        if term.left.startswith("hh") or (term == ("hp", "hp") and not sector.spectators.particles):
            kind = "ladder" if term == ("hh", "hh") else "by entry"
        else:
            kind = "everywhere" if _is_known_everywhere(term) else "active site"
        kinds.setdefault(kind, []).append(connection)
    kinds.pop("ladder", None)
    pieces, active = [], near.site(())
    for kind, connections in kinds.items():
        for whole in build_groups(replace(sector, connections=connections)):
            piece = replace(sector, connections=whole.connections)
            if kind == "by entry":
                pieces.append(_by_left_entry(piece, whole, near))
            elif kind == "everywhere":
                pieces.append((piece, [replace(whole, site=NO_SITE)]))
            else:
                present = {
                    side: _select(members, lambda entry: all(near.partners[hole, -1] for hole in entry.holes))
                    for side, members in whole.members.items()
                }
                pieces.append((piece, make_group((), present, whole.connections, active, near.common_basis[active])))
    return pieces
