"""Small neural networks in torch, which is imported only when one is used."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tickloom.compiled import Array, Floats
from tickloom.models.classifiers.base import Fitted, Sample, sigmoid
from tickloom.models.deep import import_torch, repeatable
from tickloom.models.search import Parameters

_BATCH_ROWS = 128
_SCORED_AT_ONCE = 8192
_PATIENCE = 3
_WATCHED_SHARE = 0.15  # the latest rows, which decide when training stops


def _build(cell: str, width: int, hidden: int, layers: int) -> Any:
    nn = import_torch().nn
    if cell == "mlp":
        pairs = ((nn.Linear(hidden if layer else width, hidden), nn.ReLU()) for layer in range(layers))
        body = nn.Sequential(*(part for pair in pairs for part in pair))
    else:
        body = {"lstm": nn.LSTM, "gru": nn.GRU}[cell](width, hidden, layers, batch_first=True)
    return nn.ModuleList([body, nn.Linear(hidden, 1)])


def _margins(cell: str, network: Any, inputs: Any) -> Any:
    body, head = network
    state = body(inputs[:, -1]) if cell == "mlp" else body(inputs)[0][:, -1]
    return head(state)[:, 0]


@dataclass(frozen=True)
class Network(Fitted):
    """``weights`` are all the parameters in torch's order."""

    kind = "network"
    cell: str
    width: int
    hidden: int
    layers: int
    weights: Array

    @cached_property
    def _network(self) -> Any:
        torch = import_torch()
        network = _build(str(self.cell), int(self.width), int(self.hidden), int(self.layers))
        torch.nn.utils.vector_to_parameters(torch.tensor(self.weights), network.parameters())
        return network.double().requires_grad_(False)  # in double precision, a row's score ignores its batch

    def predict(self, inputs: Array) -> Floats:
        blocks = import_torch().tensor(np.nan_to_num(inputs)).split(_SCORED_AT_ONCE) if len(inputs) else ()
        margins = [_margins(self.cell, self._network, block.double()).numpy() for block in blocks]
        return sigmoid(np.concatenate([np.empty(0), *margins]))


def network(cell: str, sample: Sample, parameters: Parameters, seed: int) -> Network:
    """Train a network whose ``cell`` is ``mlp``, ``lstm`` or ``gru``, and keep the weights of its best epoch."""
    torch = import_torch()
    shape = sample.inputs.shape[2], parameters["hidden"], parameters["layers"]
    inputs = torch.tensor(np.nan_to_num(sample.inputs), dtype=torch.float32)
    labels = torch.tensor(sample.labels, dtype=torch.float32)
    weights = torch.tensor(sample.weights, dtype=torch.float32)
    trained = len(labels) - max(1, round(len(labels) * _WATCHED_SHARE))

    def loss(rows: Any) -> Any:
        margins = _margins(cell, model, inputs[rows])
        return torch.nn.functional.binary_cross_entropy_with_logits(margins, labels[rows], weights[rows])

    with repeatable(seed):
        model = _build(cell, *shape)
        optimiser = torch.optim.AdamW(
            model.parameters(), parameters["learning_rate"], weight_decay=parameters["weight_decay"]
        )
        losses = []
        best = torch.nn.utils.parameters_to_vector(model.parameters()).detach()
        for epoch in range(parameters["epochs"]):
            for rows in torch.randperm(trained).split(_BATCH_ROWS):
                optimiser.zero_grad()
                loss(rows).backward()
                optimiser.step()
            with torch.no_grad():
                losses.append(float(loss(slice(trained, None))))
                if np.argmin(losses) == epoch:
                    best = torch.nn.utils.parameters_to_vector(model.parameters())
            if epoch - np.argmin(losses) >= _PATIENCE:
                break
    return Network(cell, *shape, best.numpy())
