"""Every setting, with its default."""

from datetime import date

from keepworth.periods import Period
from keepworth.settings.campaigns import CampaignsSettings
from keepworth.settings.forecast import HistorySettings, ModelsSettings, ValueSettings
from keepworth.settings.inputs import InputsSettings
from keepworth.settings.operation import OperationSettings
from keepworth.settings.pricing import PricingSettings
from keepworth.settings.section import Section
from keepworth.settings.spend import SpendSettings


class Settings(Section):
    period: Period = "month"
    timezone: str = "UTC"
    as_of: date | None = None
    inputs: InputsSettings = InputsSettings()
    history: HistorySettings = HistorySettings()
    models: ModelsSettings = ModelsSettings()
    value: ValueSettings = ValueSettings()
    spend: SpendSettings = SpendSettings()
    pricing: PricingSettings = PricingSettings()
    campaigns: CampaignsSettings = CampaignsSettings()
    operation: OperationSettings = OperationSettings()
