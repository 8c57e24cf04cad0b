"""Checks a recipe's `network` and `[options]` against the network's own arguments."""

from mccli.bundled import TASK_OF
from mccli.networks.options import check_options
from mccli.nn.networks import NETWORKS
from mccli.settings import check_choice
from mccli.training.recipe import Recipe, in_table


def check_network(recipe: Recipe) -> None:
    networks = NETWORKS[TASK_OF[recipe.task]]
    check_choice("network", recipe.network, tuple(networks))
    with in_table("options"):
        check_options(recipe.network, networks[recipe.network], recipe.options)
