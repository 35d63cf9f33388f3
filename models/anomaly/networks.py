"""The autoencoders. Importing this module imports torch."""

import math

import torch
from torch import Tensor, nn

from tickloom.features.anomaly.columns import WINDOW


class BottleneckedTransformer(nn.Module):
    """The decoder sees the window's one vector, and for each event the events before it."""

    positions: Tensor
    future: Tensor

    def __init__(self, features: int, width: int, layers: int, heads: int, dropout: float = 0.0) -> None:
        super().__init__()
        shape = width, heads, 4 * width, dropout
        self.embed = nn.Linear(features, width)
        self.embed_earlier = nn.Linear(features, width)
        self.encoder = nn.ModuleList(nn.TransformerEncoderLayer(*shape, batch_first=True) for _ in range(layers))
        self.bottleneck = nn.Linear(WINDOW * width, width)
        self.decoder = nn.ModuleList(nn.TransformerDecoderLayer(*shape, batch_first=True) for _ in range(layers))
        self.output = nn.Linear(width, features)
        angles = torch.arange(WINDOW)[:, None] * torch.exp(torch.arange(0, width, 2) * -math.log(1e4) / width)
        self.register_buffer("positions", torch.stack([angles.sin(), angles.cos()], 2).flatten(1), persistent=False)
        self.register_buffer("future", nn.Transformer.generate_square_subsequent_mask(WINDOW), persistent=False)

    def encode(self, windows: Tensor) -> Tensor:
        states = self.embed(windows) + self.positions
        for layer in self.encoder:
            states = layer(states)
        codes: Tensor = self.bottleneck(states.flatten(1))
        return codes

    def decode(self, codes: Tensor, windows: Tensor) -> Tensor:
        states = self.embed_earlier(_shifted(windows)) + self.positions
        for layer in self.decoder:
            states = layer(states, codes[:, None], tgt_mask=self.future, tgt_is_causal=True)
        rebuilt: Tensor = self.output(states)
        return rebuilt


class LstmAutoencoder(nn.Module):
    """The code is the encoder's last state, and the decoder sees it at every step."""

    def __init__(self, features: int, width: int, layers: int, heads: int, dropout: float = 0.0) -> None:
        super().__init__()
        self.encoder = nn.LSTM(features, width, batch_first=True)
        self.decoder = nn.LSTM(features + width, width, batch_first=True)
        self.output = nn.Linear(width, features)

    def encode(self, windows: Tensor) -> Tensor:
        codes: Tensor = self.encoder(windows)[0][:, -1]
        return codes

    def decode(self, codes: Tensor, windows: Tensor) -> Tensor:
        # It runs backwards, since the code remembers the last events best.
        inputs = torch.cat([_shifted(windows.flip(1)), codes[:, None].expand(-1, WINDOW, -1)], 2)
        rebuilt: Tensor = self.output(self.decoder(inputs)[0]).flip(1)
        return rebuilt


class MlpAutoencoder(nn.Module):
    """Encodes a window as one flat vector."""

    def __init__(self, features: int, width: int, layers: int, heads: int, dropout: float = 0.0) -> None:
        super().__init__()
        self.encoder = nn.Sequential(nn.Linear(WINDOW * features, 4 * width), nn.ReLU(), nn.Linear(4 * width, width))
        self.decoder = nn.Sequential(nn.Linear(width, 4 * width), nn.ReLU(), nn.Linear(4 * width, WINDOW * features))

    def encode(self, windows: Tensor) -> Tensor:
        codes: Tensor = self.encoder(windows.flatten(1))
        return codes

    def decode(self, codes: Tensor, windows: Tensor) -> Tensor:
        rebuilt: Tensor = self.decoder(codes).view_as(windows)
        return rebuilt


Network = BottleneckedTransformer | LstmAutoencoder | MlpAutoencoder
NETWORKS: dict[str, type[Network]] = {
    "transformer": BottleneckedTransformer,
    "lstm": LstmAutoencoder,
    "mlp": MlpAutoencoder,
}


def _shifted(windows: Tensor) -> Tensor:
    return nn.functional.pad(windows[:, :-1], (0, 0, 1, 0))
