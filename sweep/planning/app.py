"""Hydra, set up with our configs and the user's."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import hydra
import hydra.version
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.errors import (
    ConfigCompositionException,
    HydraException,
    MissingConfigException,
    OverrideParseException,
)
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from due_core import InputError
from due_core.notes import Caution
from sweep.config.schema import register_schemas, schema_of
from sweep.config.supplied import Supplies
from sweep.planning.yaml_files import check_file

_PACKAGE = Path(__file__).parents[1]
# A checkout keeps the configs beside the package, a wheel inside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

_LAYERED = "primary_config"


class Composer:
    """Composes configs, each once. The user's folders are searched before ours."""

    def __init__(self, config_dirs: Sequence[str], config_name: str, supplies: Supplies) -> None:
        self.supplies = supplies
        self._lent: dict[tuple[str, str], str] = {}  # option names for plug-ins without a file
        self.hydra: Any = GlobalHydra.instance().hydra
        self.loader: Any = GlobalHydra.instance().config_loader()
        self.name = config_name.removesuffix(".yaml")
        self._folders: dict[Path, bool] = {}  # whether anything was taken from each
        self._composed: dict[tuple[str, ...], DictConfig] = {}
        self._search([f"file://{folder}" for folder in config_dirs])

    def start(self, overrides: Sequence[str]) -> DictConfig:
        """Compose for the first time, which settles the search path and the primary config."""
        self._search(self._search_path(overrides))
        if not self._folders:
            return self(overrides)
        try:
            config = self(overrides)
        except ConfigCompositionException as error:
            # The user's primary config may lack groups that ours has.
            with contextlib.suppress(HydraException):
                return self._on_base(overrides)
            raise error
        includes_ours = "ds" in config and "run" in config
        if includes_ours:
            return config
        return self._on_base(overrides)

    def _search_path(self, overrides: Sequence[str]) -> list[str]:
        """The places in ``hydra.searchpath``, from the command line or else the primary config."""
        places = None
        if self._folders:
            primary = self.loader.repository.load_config(self.name)
            if primary:
                places = OmegaConf.select(primary.config, "hydra.searchpath")
        for override in OverridesParser.create().parse_overrides([*overrides]):
            if override.key_or_group == "hydra.searchpath":
                places = override.value()
        if isinstance(places, str | None):  # Hydra itself refuses a string
            return []
        return [place if "://" in place else f"file://{place}" for place in map(str, places)]

    def __call__(self, overrides: Sequence[str]) -> DictConfig:
        """The config with these overrides, including its node ``hydra``."""
        key = tuple(overrides)
        if key not in self._composed:
            try:
                self._check_files(overrides)
                self._composed[key] = hydra.compose(self.name, [*key], return_hydra_config=True)
            except RecursionError:
                raise InputError(
                    "one of your configs includes itself: a file named as one of ours takes its "
                    "place. In its defaults, write base for our config.yaml, and leave out the rest"
                ) from None
            except MissingConfigException as error:
                if str(error.missing_cfg_file).startswith(("hydra/launcher", "hydra/sweeper")):
                    raise InputError(
                        f"{error.missing_cfg_file} cannot apply: runs always go to Dask; "
                        "choose where with the key cluster"
                    ) from None
                raise
        return self._composed[key]

    def option(self, group: str, name: Any) -> str:
        """Hydra's name for an option. A plug-in that has no YAML file is lent one."""
        if name is None:
            return "null"
        if name in self.loader.get_group_options(group) or not self.supplies.offers(group, name):
            return str(name)
        lent = self._lent.setdefault((group, name), f"supplied_{len(self._lent)}")
        ConfigStore.instance().store(lent, self.supplies.schema(group, name)(name=name), group)
        return lent

    def label(self, group: str, option: str | None, name: str) -> str:
        """What labels a group's choice: its file's name, unless that is ours and would mislead."""
        is_file = option is not None and option not in self._lent.values()
        if is_file and not schema_of(group, option):
            return str(option)
        return self.supplies.labels.get(name, name)

    @property
    def has_users_files(self) -> bool:
        """Whether anything was taken from the user's folders."""
        return any(self._folders.values())

    @property
    def notes(self) -> list[str]:
        """A warning for each of the user's folders that had no effect."""
        idle = (folder for folder, used in self._folders.items() if not used)
        return [Caution(f"no config was taken from {folder}") for folder in idle]

    def _on_base(self, overrides: Sequence[str]) -> DictConfig:
        """Lay a primary config that does not include ours over ours."""
        node = {"defaults": ["base", self.name, "_self_"]}
        ConfigStore.instance().store(name=_LAYERED, node=node)
        self.name = _LAYERED
        self._composed = {}
        return self(overrides)

    def _search(self, places: Sequence[str]) -> None:
        """Have Hydra search some places before our configs."""
        search_path = self.loader.get_search_path()
        for place in places:
            if place.startswith("file://"):
                folder = Path(place.removeprefix("file://")).expanduser()
                if not folder.is_dir():
                    raise InputError(f"the config folder {folder} does not exist")
                self._folders[folder.resolve()] = False
                place = f"file://{folder.resolve()}"
            search_path.prepend("command-line", place, SearchPathQuery(provider="main"))
        self.loader.repository.initialize_sources(search_path)

    def _check_files(self, overrides: Sequence[str]) -> None:
        """Check those of the user's files that the composition will read."""
        if not self._folders:
            return
        defaults_list = self.loader.compute_defaults_list(self.name, [*overrides], RunMode.RUN)
        for entry in defaults_list.defaults:
            name = entry.config_path.removesuffix(".yaml")
            for folder in self._folders:
                path = folder / f"{name}.yaml"
                if path.is_file():
                    self._folders[folder] = True
                    check_file(path)
                    break
                misnamed = folder / f"{name}.yml"
                if misnamed.is_file():
                    raise InputError(f"Hydra does not read {misnamed}; its name must end in .yaml")


@contextlib.contextmanager
def initialized(
    config_dirs: Sequence[str] = (), config_name: str = "config", supplies: Supplies | None = None
) -> Iterator[Composer]:
    """Set Hydra up, and afterwards put back the state of any Hydra application that we run in.

    Whatever Hydra refuses meanwhile becomes an `InputError`.
    """
    Plugins.instance()  # which adds Hydra's own configs to the store, once
    config = HydraConfig.instance()
    store = ConfigStore.instance()
    version = hydra.version.VersionBase.instance()
    outer_hydra = GlobalHydra.instance().hydra
    outer_config = config.cfg
    outer_store = store.repo
    outer_version = version.version_base

    store.repo = {key: node for key, node in store.repo.items() if key.startswith(("hydra", "_"))}
    register_schemas()
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_dir(str(CONF), job_name="due-sweep", version_base="1.3"):
            yield Composer(config_dirs, config_name, supplies or Supplies())
    except (HydraException, OmegaConfBaseException, YAMLError, UnicodeDecodeError) as error:
        raise InputError(explain(error)) from None
    finally:
        GlobalHydra.instance().hydra = outer_hydra
        config.cfg = outer_config
        store.repo = outer_store
        version.version_base = outer_version


def explain(error: Exception) -> str:
    """Put what Hydra, OmegaConf or YAML refused in one line."""
    if isinstance(error, OverrideParseException):
        return (
            f"cannot parse {error.override}; quote text with special characters, as in k=\"'a b'\""
        )
    if isinstance(error, UnicodeDecodeError):
        return f"a config file is not UTF-8 text: {error}"
    text = str(error).partition("Config search path")[0].partition("To append")[0]
    lines = [line.strip() for line in text.splitlines()]
    if isinstance(error.__cause__, OmegaConfBaseException):
        lines.append(str(error.__cause__).splitlines()[0])
    return " ".join(line for line in lines if line and "_type=" not in line)
