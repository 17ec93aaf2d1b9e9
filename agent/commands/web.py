"""`web`: serve the page."""

import argparse
import os
from pathlib import Path

from agent.commands._agent import SERVICE_CONFIG, SERVICE_STATE_DIR
from agent.config import Config
from agent.errors import UserError
from agent.web.site import Site, load_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", metavar="FILE", help="the agent's config, with its `web` key")


def main(args: argparse.Namespace) -> int:
    file = Path(args.config) if args.config else None
    config = load_config(file) if file else Config()
    try:
        from agent.web.server import serve
    except ModuleNotFoundError as error:
        raise UserError(
            f"the page needs {error.name}; install it with: pip install flask waitress, "
            "or run the installer again with --web"
        ) from None
    site = Site(config, file, _state_folder(config, file), os.environ.get("ICID_SIMULATED") == "1")
    serve(site, config.web)
    return 0


def _state_folder(config: Config, file: Path | None) -> Path:
    """Under systemd the default is not a shell's. A config of one's own never leads to the service."""
    if config.state_dir != Config().state_dir:
        return config.state_dir
    if file:
        is_service = file.resolve().parent == SERVICE_CONFIG.parent
    else:
        is_service = not os.path.exists(config.state_dir) and os.path.exists(SERVICE_STATE_DIR)
    return SERVICE_STATE_DIR if is_service else config.state_dir
