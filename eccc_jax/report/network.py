"""The sections of a report on a network."""

from collections.abc import Iterator

from eccc_jax.data.labels import label_text
from eccc_jax.report.markup import Html, bullets, image, paragraph, table
from eccc_jax.studies.network.result import Network

_MOST_LINKS = 60
_WORTH_LISTING = 0.25


def links(net: Network) -> Iterator[Html]:
    yield image(net.plot())
    every = net.links()
    shown = every[: min(max((every["probability"] >= _WORTH_LISTING).sum(), 12), _MOST_LINKS)]
    caption = (
        f"The {len(shown)} likeliest of {len(every):,} links. The share is the source's part, in "
        "percent, of what shocks add to the receiver's variance, with its central 90% interval."
    )
    yield table(caption, shown.round({"mcse": 3, "lower": 1, "upper": 1}))
    yield image(net.plot("matrix"))


def series(net: Network) -> Iterator[Html]:
    caption = (
        "The probability of receiving any spillover; the expected numbers of links; the summed "
        "shares in percent; and the worst Monte Carlo error and R-hat of each equation."
    )
    yield table(caption, net.summary().round({"mcse": 3}).sort_values("net", ascending=False))


def levels(net: Network) -> Iterator[Html]:
    given = net.question.breaks
    if given is not None and not any(given.values()):
        yield paragraph("No shifts were allowed for, so one that the series share can fake links.")
        return
    yield image(net.plot("levels"))
    if net.breaks.empty:
        yield paragraph("No single break stands out.")
        return
    caption = "The factor is the volatility after a break over that before; rows is its length."
    dated = net.breaks.assign(date=net.breaks["date"].map(label_text))
    yield table(caption, dated.set_index("series"))


def method(net: Network) -> Iterator[Html]:
    question, names = net.question, net.target.series
    order = [
        " and ".join(name for name, own in zip(names, question.closes, strict=True) if own == place)
        for place in sorted(set(question.closes))
    ]
    facts = [
        "Each variance is an asymmetric Student-t GARCH(1,1), which the squared shocks of any "
        "other series may enter. Probabilities are averaged over all networks.",
        f"Each link has probability {question.prior:.3g} beforehand.",
        f"Means may take up to {question.lags} lags of every series.",
        f"The markets close in the order {'; '.join(order)}."
        if len(order) > 1
        else "All markets are taken to close at the same time.",
        f"Seed {net.seed}.",
    ]
    yield bullets(facts)


SECTIONS = {
    "Links": links,
    "Senders and receivers": series,
    "Levels of volatility": levels,
    "Model": method,
}
