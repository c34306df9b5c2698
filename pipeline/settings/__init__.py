"""The settings of a site: one module for each section of `etc/muniment.yml`."""

from pydantic import Field

from pipeline.settings.antivirus import AntivirusSettings
from pipeline.settings.engine import CatalogSettings, EngineSettings
from pipeline.settings.replicas import Replicas
from pipeline.settings.section import Section
from pipeline.settings.store import RepositorySettings, StoreSettings
from pipeline.settings.vitam import SedaSettings, VitamSettings


class Settings(Section):
    repository: RepositorySettings = Field(default_factory=RepositorySettings)
    engine: EngineSettings = Field(default_factory=EngineSettings)
    catalog: CatalogSettings = Field(default_factory=CatalogSettings)
    antivirus: AntivirusSettings = Field(default_factory=AntivirusSettings)
    store: StoreSettings = Field(default_factory=StoreSettings)
    seda: SedaSettings = Field(default_factory=SedaSettings)
    vitam: VitamSettings = Field(default_factory=VitamSettings)
    replicas: Replicas = Field(default_factory=dict)
