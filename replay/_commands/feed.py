"""`ngarch feed`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from ngarch.daemon._commands.flags import Given, flags_from
from ngarch.daemon._options import Keys, ServerKeys
from ngarch.daemon._service.signals import Signals
from ngarch.replay._options import DatabentoOptions, FeedOptions

if TYPE_CHECKING:
    from ngarch.replay._feeds.adapter import Adapter

feed = Typer(help="Publish a vendor's live quotes, for a daemon to fit.", no_args_is_help=True)


@feed.command()
@flags_from(options=FeedOptions, keys=ServerKeys)
def deribit(
    currencies: Annotated[list[str], Argument(metavar="CURRENCY", help="BTC, ETH, SOL_USDC...")],
    options: Given,
    keys: Given,
    url: Annotated[str | None, Option(help="In place of Deribit's own.")] = None,
) -> None:
    """Deribit's options, with premiums in dollars. It needs no key."""
    signals = Signals()
    from ngarch.replay._feeds.deribit import URL, Deribit

    _relay(Deribit(currencies, url or URL), options, keys, signals)


@feed.command()
@flags_from(vendor=DatabentoOptions, options=FeedOptions, keys=ServerKeys)
def databento(
    roots: Annotated[list[str], Argument(metavar="ROOT", help="SPX, SPY... with all their roots.")],
    vendor: Given,
    options: Given,
    keys: Given,
) -> None:
    """US options, from Databento's OPRA feed. The key is in DATABENTO_API_KEY or a file."""
    signals = Signals()
    from ngarch.replay._feeds.databento import Databento

    _relay(Databento(roots, DatabentoOptions.parse(vendor)), options, keys, signals)


def _relay(adapter: "Adapter", options: Given, keys: Given, signals: Signals) -> None:
    from ngarch.daemon._service import logs
    from ngarch.replay._feeds.relay import Relay

    relay = Relay(adapter, FeedOptions.parse(options))
    logs.configure("info", "auto")
    with logs.writing():
        relay.run(Keys.parse(keys), signals)
