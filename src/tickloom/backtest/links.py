"""The links between the trader's site and the venues. Each is a queue, so no message overtakes another."""

from tickloom.backtest.records import NEVER, Exchange
from tickloom.compiled import Record, inner

_MILLISECOND = 1_000_000


@inner
def find_next(exchange: Exchange) -> None:
    """Note the link whose first message is due first. Of messages due together, the one sent first goes first."""
    state = exchange.state[0]
    number = 0
    state.next_due = state.next_timer
    state.next_link = -1
    for link_index in range(len(exchange.links)):
        link = exchange.links[link_index]
        if link.head < link.tail:
            first = exchange.wire[link_index, link.head & (exchange.wire.shape[1] - 1)]
            if first.due < state.next_due or (
                first.due == state.next_due and (state.next_link < 0 or first.number < number)
            ):
                state.next_due = first.due
                state.next_link = link_index
                number = first.number


@inner
def post(exchange: Exchange, instrument: int, kind: int, is_order: bool) -> Record:
    """Send a message about an instrument now, and return it to be filled in."""
    state = exchange.state[0]
    book = exchange.books[instrument]
    if state.now < book.extreme_until:
        latency = book.extreme_order_latency if is_order else book.extreme_feed_latency
    else:
        latency = book.order_latency if is_order else book.feed_latency
    link_index = book.link + is_order
    link = exchange.links[link_index]
    link.last_due = min(max(link.last_due, state.now + latency), NEVER)
    message = exchange.wire[link_index, link.tail & (exchange.wire.shape[1] - 1)]
    link.tail += 1
    state.messages += 1
    message.due = link.last_due
    message.number = state.messages
    message.sent_ts = state.now
    message.kind = kind
    message.instrument = instrument
    if message.due < state.next_due or (message.due == state.next_due and state.next_link < 0):
        state.next_due = message.due
        state.next_link = link_index
    return message


@inner
def receive(exchange: Exchange) -> Record:
    """Take the message that is due. It is valid until the link is next posted to."""
    link_index = exchange.state[0].next_link
    link = exchange.links[link_index]
    link.head += 1
    find_next(exchange)
    return exchange.wire[link_index, (link.head - 1) & (exchange.wire.shape[1] - 1)]


@inner
def count_message(exchange: Exchange, instrument: int) -> None:
    """Latency is extreme while the last millisecond holds more of an instrument's quotes and trades than usual."""
    book = exchange.books[instrument]
    if book.extreme_above:
        book.extreme_until = exchange.message_times[instrument, book.recent] + _MILLISECOND
        exchange.message_times[instrument, book.recent] = exchange.state[0].now
        book.recent = book.recent + 1 if book.recent + 1 < book.extreme_above else 0
