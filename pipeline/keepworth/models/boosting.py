"""The machine-learning rival: gradient boosting from a customer's past straight onto the revenue that followed."""

import numpy as np

from keepworth.records import Floats


def boosted_forecast(features: Floats, revenue: Floats, now: Floats, *, seed: int) -> Floats:
    from sklearn.ensemble import HistGradientBoostingRegressor

    model = HistGradientBoostingRegressor(
        learning_rate=0.15,
        max_iter=35,
        max_features=0.5,
        max_leaf_nodes=int(np.clip(np.sqrt(len(revenue)) / 6, 4, 31)),
        min_samples_leaf=int(np.clip(len(revenue) // 100, 3, 40)),
        max_bins=63,
        early_stopping=False,
        random_state=seed,
    )
    return model.fit(features, revenue).predict(now).clip(0)
