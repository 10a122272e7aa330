"""Fitting, rank analysis, projection and compact measures, in turns with the last release.

The first call includes planning and compilation.
"""

from measuring import DATA, print_heading, print_machine, print_row
from releases import LAST_RELEASE, in_turns, worker

SET_UP = f"""
random = np.random.default_rng(0)
rows = {{n: np.loadtxt(f"{DATA}/fitting/train_n{{n}}.txt") for n in (4, 8)}}
mu, table = fmjax.sample(key, fmjax.Monotone(6), 1_000_000), random.random((50, 6))
pairs, scores = fmjax.sample(key, fmjax.KAdditive(30, 2), 50_000, compact=True), random.random((50, 30))
noise = {{n: random.random(1 << n) for n in (6, 8, 10)}}
theta = jax.random.normal(key, (50_000, 62))
"""
FITTED = "fit = {}; said = 'RMSE %.6f' % fit.loss**0.5 + ' (not converged)' * (not fit.converged)"
WORKS = {
    **{
        f"`fit`, `{family}`": f"fmjax.fit(fmjax.{family}, rows[{n}][:, :-1], rows[{n}][:, -1])"
        for n in (8, 4)
        for family in (f"Monotone({n})", f"KAdditive({n}, 2)")
    },
    **{f"`project`, one measure, n = {n}": f"fmjax.project(fmjax.Monotone({n}), noise[{n}])" for n in (6, 8, 10)},
    "`from_unconstrained`, 50,000 measures, n = 6": "fmjax.from_unconstrained(fmjax.Monotone(6), theta)",
    "`smaa`, 1,000,000 measures by 50 alternatives, n = 6": "fmjax.smaa(mu, table)",
    **{
        f"`{name}`, 50,000 compact 2-additive measures, n = 30": f"fmjax.{name}(pairs{arguments})"
        for name, arguments in {
            "smaa": ", scores",
            "choquet": ", scores[0]",
            "shapley": "",
            "orness": "",
            "pair_interaction": "",
            "dual": "",
        }.items()
    },
}

if __name__ == "__main__":
    print_machine()
    print_heading("work", "first call, s", "later calls, ms", "speed against the release", "result")
    with worker() as new, worker(LAST_RELEASE) as old:
        for side in (new, old):
            side.ask(SET_UP)
        for name, call in WORKS.items():
            first = new.seconds(call)
            later, before = in_turns((new, call), (old, call))
            outcome = new.ask(FITTED.format(call))["said"] if name.startswith("`fit`") else ""
            print_row(name, f"{first:.2f}", f"{1e3 * later:,.1f}", f"{before / later:.2f}", outcome)
