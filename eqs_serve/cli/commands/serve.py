import argparse

from eqs_serve.cli.flags import add_settings, settings_from
from eqs_serve.inference import DeviceSettings
from eqs_serve.limits import Limits
from eqs_serve.server import ServerSettings, serve


def configure(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, ServerSettings, "server")
    add_settings(parser, DeviceSettings, "on a device")
    add_settings(parser, Limits, "limits on input")


def run(arguments: argparse.Namespace) -> None:
    serve(
        settings_from(arguments, ServerSettings),
        settings_from(arguments, Limits),
        device_settings=settings_from(arguments, DeviceSettings),
    )
