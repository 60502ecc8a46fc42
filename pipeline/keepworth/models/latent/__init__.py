"""Lewis's (2005) latent-class logit of renewing and of coming back."""

from keepworth.models.latent.fit import fit_latent
from keepworth.models.latent.model import LatentClassModel

__all__ = ["LatentClassModel", "fit_latent"]
