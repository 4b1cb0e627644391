"""Two criteria of your own: one from a formula, one composed of existing ones."""

from functools import partial

from gpsample import Study, metrics, problems
from gpsample.criteria import Balanced, Criterion


class NearZero(Criterion):
    """The variance, where the response may well be 0: it traces that contour."""

    def formula(self, at):
        zero = -at.process.prior.offset / at.process.prior.scale  # in standardised units
        return lambda x: x.variance * (-((x.mean - zero) ** 2) / (2 * x.variance + 1e-12)).exp()


explore_first = partial(Balanced, exploration="mipt", exploitation="cv", schedule="decreasing")

camel = problems.get("six_hump_camel")
test = camel.space.sample(2000, seed=1)
for name, criterion in {"near zero": NearZero, "explore first": explore_first}.items():
    study = Study(camel.space, criterion=criterion, kernel="matern52").run(camel, 40)
    mean = study.predict(test)[0][:, 0]
    wrong = (mean.sign() != camel(test).sign()).double().mean()
    print(f"{name}: RMSE {metrics.rmse(camel(test), mean):.3f}, wrong sign on {wrong:.1%}")
