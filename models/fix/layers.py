"""The thesis's three networks. Importing this module imports torch."""

from torch import Tensor, nn

_CHANNELS = 4


class Recurrent(nn.Module):
    """An LSTM over the steps. ``cnn_lstm`` first mixes neighbouring inputs, as a price with its size, at each step."""

    def __init__(self, architecture: str, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.mixing: nn.Module = nn.Identity()
        if architecture == "cnn_lstm":
            pairs = (inputs + 1) // 2
            self.mixing = nn.Sequential(
                nn.ZeroPad1d((0, 2 * pairs - inputs)),
                nn.Unflatten(1, (1, -1)),
                nn.Conv1d(1, _CHANNELS, 2, stride=2),
                nn.LeakyReLU(),
                nn.Conv1d(_CHANNELS, hidden, pairs),
                nn.LeakyReLU(),
                nn.Flatten(),
            )
            inputs = hidden
        self.memory = nn.LSTM(inputs, hidden, 3 if architecture == "lstm3" else 1, batch_first=True)
        self.head = nn.Linear(hidden, outputs)

    def forward(self, windows: Tensor) -> Tensor:
        steps = self.mixing(windows.flatten(0, 1)).unflatten(0, windows.shape[:2])
        output: Tensor = self.head(self.memory(steps)[0][:, -1])
        return output
