"""The reasons for alerts on trades: those that move the price, and those that go round in a loop."""

import polars as pl

from tickloom.features.anomaly.patterns.columns import REVERSAL
from tickloom.features.anomaly.patterns.hours import Hours
from tickloom.features.anomaly.patterns.loops import legs_of
from tickloom.models.anomaly.alert import Alert
from tickloom.models.anomaly.reasons.speech import PARTIES, SIDES, SIZE, TRADED, Speech, Told, leading
from tickloom.models.anomaly.reasons.wording import duration, listed, roughly
from tickloom.outcome import counted


def of_a_move(alert: Alert, moves: pl.DataFrame, speech: Speech) -> Told:
    """Tell a push or a jump, and then how it was undone or which mark it met."""
    pattern = alert.patterns[0]
    side = SIDES[pattern["side"]]
    end = moves.filter(seq=pattern["key_seq"])["ts"][0] if pattern["scenario"] == REVERSAL else pattern["ts"]
    during = moves.filter(pl.col("ts").is_between(pattern["start_ts"], end))
    after = moves.filter(pl.col("ts") > end)
    trades = during.filter(direction=side)
    undoing = after.filter(direction=-side)
    length = duration(end - pattern["start_ts"])
    mids = during["mid"].fill_null(during["price"])[0], during["next_mid"].fill_null(during["price"])[-1]
    times = roughly(abs(pattern["relative_move"]))
    if pattern["count"] is None:  # a jump, which is measured from one side of the spread to the other
        way = f"from {speech.price(mids[0])} to {speech.price(mids[1])}"
        sentences = [f"Within {length} the mid went {way}, at least {times} times its usual move."]
        if trades.height:
            sentences.append(f"{speech.traded(trades, side)} in {counted(trades.height, 'aggressive trade')}.")
    else:
        usual = f"{roughly(pattern['relative_size'])} times the usual volume that way"
        when = f"within {length}" if end > pattern["start_ts"] else "at one moment"
        within = f"in {counted(trades.height, 'aggressive trade')} {when}"
        way = "rose" if pattern["move_bps"] * side > 0 else "fell"
        moved = f"{way} {roughly(abs(pattern['move_bps']))} basis points, {times} times its usual move"
        sentences = [f"{speech.traded(trades, side)} {within}, {usual}."]
        sentences.append(f"The price {moved if pattern['move_bps'] else 'did not move'}.")
    if alert.kind == "marking_the_close":
        sentences.append(_before_the_mark(end, speech.hours))
    elif after.height and after["next_mid"][-1] is not None and (after["next_mid"][-1] - mids[1]) * side < 0:
        done = [speech.traded(undoing, -side)] if undoing.height else []
        done.append(f"the mid went back to {speech.price(after['next_mid'][-1])}")
        sentences.append(f"In the next {duration(after['ts'][-1] - end)}, {listed(done)}.")
    leaders = leading(trades, PARTIES[side])
    if leaders:
        shares = [f"{name} {TRADED[side]} {share:.0%}" for name, share in leaders.items()]
        sentences.append(f"Of the volume that moved it, {listed(shares)}.")
    return Told(sentences, pl.concat([trades if trades.height else during, undoing]), list(leaders))


def _before_the_mark(end: int, hours: Hours) -> str:
    if hours.fix and hours.fix[0] <= end < hours.fix[1]:
        return f"That was {duration(hours.fix[1] - end)} before the fix's window closed."
    return f"That was {duration(hours.session[1] - end)} before continuous trading closed."


def of_a_ring(alert: Alert, trades: pl.DataFrame, speech: Speech) -> Told:
    """Tell wash trades or circular trading, from the trades that name both parties."""
    ring = alert.participants
    is_of_the_ring = pl.col("seller").is_in(ring).all() & (pl.len() == len(ring))
    legs = legs_of(trades).filter(is_of_the_ring.over("closing"))
    way = legs.filter(pl.col("closing") == pl.col("closing").last())["seller"].reverse().to_list()
    legs = legs.unique("seq").sort("seq").drop("closing")
    size = speech.size(legs)
    within = f"in {counted(legs.height, 'trade')} within {duration(alert.end_ts - alert.start_ts)}"
    if len(ring) == 1:
        what = f"{ring[0]} was both buyer and seller of {size} {within}."
    elif len(ring) == 2:
        what = f"{listed(ring)} passed like quantities back and forth, {size} {within}."
    else:
        what = f"Like quantities went round from {' to '.join([*way, way[0]])}, {size} {within}."
    share = legs.select(SIZE.sum()).item() / trades.select(SIZE.sum()).item()
    who = "this party" if len(ring) == 1 else "these parties"
    usual = f"{roughly(alert.patterns[0]['times_usual'])} times what {who} and the symbol usually show"
    return Told(
        [what, f"That is {share:.0%} of what named parties traded in that time, and about {usual}."], legs, ring
    )
