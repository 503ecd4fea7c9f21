"""Sorts columns such as fish1_x, x_alpha and mouse2_nose_x into agents and their body parts."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

from fe_swarm.errors import InputError, suggestion
from fe_swarm.host.parallel import warn_once
from fe_swarm.tabular import Title

type Words = tuple[str, ...]
type Points = dict[Words, list[int]]
"""For each point, the words of its titles without the axis, and its columns x, y and perhaps z."""


def words_of(text: str) -> Words:
    """As in ("fish", "1", "x") for fish1_x or Fish1X."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced.lower()))


_CENTRAL = words_of(
    "centroid centre center bodycentre bodycenter com thorax body midbody mid middle trunk torso "
    "back spine"
)
_PARTS = _CENTRAL + words_of(
    "nose snout head neck tail tailbase tailtip abdomen ear leftear rightear eye lefteye righteye "
    "mouth beak shoulder hip paw leg wing fin kp keypoint bp bodypart node"
)
_MOTION = words_of(
    "vel velo velocity speed acc accel acceleration dir direction heading ori orientation force "
    "err error std var"
)
_SHORT_MOTION = ("v", "a", "d", "f", "mu", "sd")
"""These may be the names of agents too."""
_OF_GROUP = words_of("centroid centre center com mean average avg median group swarm school flock")
_OF_PLACE = ("pos", "position", "coord", "coords")
_CHOOSE = "with --part (part= in Python and in a case)"


def points_in(titles: Sequence[Title]) -> Points:
    """Every pair or triple of titles that differ only in their axis."""
    found: dict[Words, dict[str, int]] = defaultdict(dict)
    for index, title in enumerate(titles):
        for words, axis in _readings(words_of(title.words)):
            own = found[tuple(word for word in words if word not in _OF_PLACE)]
            own[axis] = -1 if axis in own else index
    whole = {words: axes for words, axes in found.items() if words and {"x", "y"} <= set(axes)}
    for words, axes in whole.items():
        if -1 in axes.values():
            raise InputError(f"it has two columns for the same coordinate of {' '.join(words)}")
    letters = "xyz" if all("z" in axes for axes in whole.values()) else "xy"
    return {words: [axes[a] for a in letters] for words, axes in whole.items()}


def _readings(words: Words) -> list[tuple[Words, str]]:
    """The ways to take an axis out of the words. It may also end one, as in vx."""
    apart = [(words[:i] + words[i + 1 :], w) for i, w in enumerate(words) if w in ("x", "y", "z")]
    joined = [
        ((*words[:i], word[:-1], *words[i + 1 :]), word[-1])
        for i, word in enumerate(words)
        if len(word) > 1 and word[-1] in "xyz"
    ]
    return apart or joined


def places_among(points: Points) -> Points:
    """The points without their velocities and the like, as fish1_vx is beside fish1_x."""
    kept, unknown = {}, []
    for words, columns in points.items():
        spans = [(i, j) for i in range(len(words)) for j in range(i + 1, len(words) + 1)]
        extras = [words[i:j] for i, j in spans if words[:i] + words[j:] in points]
        if set(words) & set(_MOTION) or any(set(extra) <= set(_SHORT_MOTION) for extra in extras):
            continue
        if extras and not set(words) & set(_PARTS) and not "".join(extras[0]).isdigit():
            unknown.append(" ".join(words))
        else:
            kept[words] = columns
    if not kept:
        raise InputError("its columns hold velocities or the like, and no positions")
    if unknown:
        warn_once(
            f"the columns of {', '.join(unknown[:3])}{' and more' * (len(unknown) > 3)} are left "
            "aside, since their agents have a position already. If they are agents, rename them"
        )
    return kept


def other_agents(points: Points, known: int) -> list[Words]:
    """The points that may be agents, beside the one whose x is in the column `known`."""
    no_agents = {*_MOTION, *_SHORT_MOTION, *_PARTS}
    return [
        words for words, axes in points.items() if axes[0] != known and not no_agents & {*words}
    ]


def agents_among(points: Points, part: str | None, seen: Callable[[int], int]) -> Points:
    """One point for each agent. `seen` counts the numbers in a column."""
    points = places_among(points)
    whole = [words for words in points if set(words) <= set(_OF_GROUP)]
    agents = {_agent_and_part(words)[0] for words in points if words not in whole}
    if whole and len(agents) > 1:
        warn_once(f"the columns of {' '.join(whole[0])} are taken for the group's, and left aside")
        points = {words: axes for words, axes in points.items() if words not in whole}
    if part is not None:
        wanted = "".join(words_of(part))
        if chosen := {own: points[words] for words in points for own in _without(words, wanted)}:
            return chosen
    parts: dict[str, Points] = defaultdict(dict)
    for words, columns in points.items():
        agent, name = _agent_and_part(words)
        parts[name][agent] = columns
    if set(parts) == {""}:
        if part is not None:
            raise InputError(f"none of its columns is of a body part '{part}'")
        _warn_if_grouped(list(points))
        return points
    counts = {name: sum(seen(axes[0]) for axes in own.values()) for name, own in parts.items()}
    chosen = parts[chosen_part(counts, part)]
    if lacking := {agent for own in parts.values() for agent in own} - set(chosen):
        warn_once(f"agents without that part are left out: {sorted(map(' '.join, lacking))}")
    return chosen


def _without(words: Words, part: str) -> list[Words]:
    """The words that are left when those of this part are taken from their end or their start."""
    ends = [words[:i] for i in range(len(words)) if "".join(words[i:]) == part]
    starts = [words[i:] for i in range(1, len(words)) if "".join(words[:i]) == part]
    return (ends or starts)[:1]


def _agent_and_part(words: Words) -> tuple[Words, str]:
    """The part is empty if no word names one."""
    if (first := next((i for i, word in enumerate(words) if word in _PARTS), None)) is None:
        return words, ""
    if first and words[first - 1] in ("left", "right", "front", "hind"):
        first -= 1
    numbered = [i for i, word in enumerate(words) if word.isdigit()]
    if first == 0 and numbered:  # as in nose_1 and nose_mouse1
        cut = 2 if len(numbered) > 1 and numbered[0] == 1 else 1
        return words[cut:], "_".join(words[:cut])
    return words[:first], "_".join(words[first:])


def _warn_if_grouped(names: list[Words]) -> None:
    """Names such as m1_p, m1_q, m2_p, m2_q may be those of body parts that we do not know."""
    for cut in range(1, min(map(len, names), default=0)):
        starts, ends = {words[:cut] for words in names}, {words[cut:] for words in names}
        if min(len(starts), len(ends)) > 1 and len(starts) * len(ends) == len(names):
            return warn_once(
                f"{' and '.join(map(' '.join, names[:2]))} are taken for different agents. If "
                f"they are body parts of the same animal, choose one {_CHOOSE}"
            )


def chosen_part(counts: dict[str, int], wanted: str | None) -> str:
    """The body part that stands for an agent, among those that were seen so many times."""
    plain = {"".join(words_of(name)): name for name in counts}
    if wanted is not None:
        if (name := plain.get("".join(words_of(wanted)))) is None:
            raise InputError(f"it has no body part '{wanted}'; {suggestion(wanted, counts)}")
        return name
    often = [name for name in plain if counts[plain[name]] >= 0.8 * max(counts.values())]
    central = [plain[name] for name in ("", *_CENTRAL) if name in often]
    name = central[0] if central else max(counts, key=counts.__getitem__)
    if len(counts) > 1:
        warn_once(
            f"each agent has several body parts ({', '.join(filter(None, counts))}), and "
            f"{f'its {name}' if name else 'the plain position'} is followed; choose one {_CHOOSE}"
        )
    return name
