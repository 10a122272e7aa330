"""The corners of a family of games are its games."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._numerics.arrays import static, tables
from fmjax._numerics.fusion import computed_once
from fmjax._sampling.laws.corners import Corners, picks, weighted_sum
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.games import Games


@tables
class SingleGames(Corners):
    """Each size of set is as likely as any other, and the games "either of a pair" count as one more size."""

    space: MeasureSpace = static()
    games: Games = static()
    method: ClassVar[str] = "single games"

    def blended(self, keys: jax.Array, weights: jax.Array, member: jax.Array) -> jax.Array:
        layout, n = self.games.layout, self.games.n
        starts = np.unique([*layout.starts, self.games.size - 1])
        chosen = computed_once(lambda: picks(keys, len(weights), starts))
        places = jnp.arange(layout.count, dtype=np.int32)[:, None]
        if not self.games.signed_pairs:
            return weighted_sum(weights, (places == game for game in chosen))

        is_either = chosen >= layout.count
        place = jnp.where(is_either, chosen - (layout.count - n), chosen)
        # The game "either" adds 1 to each of its criteria, and takes 1 from the pair.
        first, second = computed_once(
            lambda: [jnp.where(is_either, jnp.asarray(column)[place], chosen) for column in layout.members.T]
        )
        singles = ((places[:n] == i) | (places[:n] == j) for i, j in zip(first, second, strict=True))
        signs = jnp.where(is_either, -1, 1).astype(weights.dtype)
        pairs = (jnp.where(places[n:] == own, sign, 0) for own, sign in zip(place, signs, strict=True))
        return jnp.concatenate([weighted_sum(weights, singles), weighted_sum(weights, pairs)])
