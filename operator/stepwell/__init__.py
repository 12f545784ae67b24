"""Stepwell, a durable workflow engine for Kubernetes. These names are for writing actions and programs.

Each loads on first use, since the process that evaluates expressions imports this package and must start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stepwell.actions.base import ActionContext as ActionContext
    from stepwell.actions.base import ActionError as ActionError
    from stepwell.actions.base import Defer as Defer
    from stepwell.actions.base import Event as Event
    from stepwell.actions.base import FinalError as FinalError
    from stepwell.actions.base import RetryableError as RetryableError
    from stepwell.actions.base import SecretKey as SecretKey
    from stepwell.actions.base import WaitForSignal as WaitForSignal
    from stepwell.actions.decorators import action as action
    from stepwell.actions.decorators import connector as connector
    from stepwell.actions.guard import AddressGuard as AddressGuard
    from stepwell.actions.ports import Http as Http
    from stepwell.actions.ports import Mcp as Mcp
    from stepwell.actions.ports import OAuth2 as OAuth2
    from stepwell.actions.ports import Sql as Sql
    from stepwell.actions.ports import Tls as Tls
    from stepwell.actions.ports import Transaction as Transaction
    from stepwell.actions.registry import Registry as Registry
    from stepwell.api.nodes import Node as Node
    from stepwell.programs.commands import StepError as StepError
    from stepwell.programs.commands import Undo as Undo
    from stepwell.programs.context import ProgramContext as ProgramContext
    from stepwell.programs.decorator import program as program
    from stepwell.programs.receiving import Concurrently as Concurrently
    from stepwell.programs.receiving import Received as Received
    from stepwell.programs.receiving import Reply as Reply
    from stepwell.programs.receiving import Stop as Stop
    from stepwell.programs.receiving import Update as Update
else:
    _NAMES = {
        "actions.base": "ActionContext ActionError Defer Event FinalError RetryableError SecretKey WaitForSignal",
        "actions.decorators": "action connector",
        "actions.guard": "AddressGuard",
        "actions.ports": "Http Mcp OAuth2 Sql Tls Transaction",
        "actions.registry": "Registry",
        "api.nodes": "Node",
        "programs.commands": "StepError Undo",
        "programs.context": "ProgramContext",
        "programs.decorator": "program",
        "programs.receiving": "Concurrently Received Reply Stop Update",
    }
    _HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'stepwell' has no attribute {name!r}")
        return getattr(import_module(f"stepwell.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *_HOMES]
