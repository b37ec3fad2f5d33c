"""Opening a store's file, and bringing its schema up to date."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs
import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from rig.store.errors import StoreError
from rig.store.schema import REVISION

_FILE_NAME = "quadrig.sqlite"
_BUSY_S = 5


def store_path(given: str | os.PathLike[str] | None) -> Path:
    """The path given, else QUADRIG_STORE, else the user's data folder. A folder means the usual file within it."""
    chosen = given or os.environ.get("QUADRIG_STORE")
    path = Path(chosen).expanduser() if chosen else platformdirs.user_data_path("quadrig", appauthor=False) / _FILE_NAME
    return path / _FILE_NAME if os.path.isdir(path) else path


class Database:
    """No connection is held between transactions, and each is on disk when it ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        url = sa.URL.create("sqlite", database=str(path.absolute()))
        # With no isolation level the driver leaves BEGIN to us, which makes a migration all or nothing.
        arguments = {"timeout": _BUSY_S, "isolation_level": None}
        self._engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=arguments)
        with self.transaction(write=False) as connection:
            current = self._revision(connection)
        if current != REVISION:
            with self.transaction() as connection:
                self._upgrade(connection)

    @contextmanager
    def transaction(self, write: bool = True) -> Iterator[sa.Connection]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self._engine.begin() as connection:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
                yield connection
        except (SQLAlchemyError, OSError) as error:
            cause = getattr(error, "orig", None) or getattr(error, "strerror", None) or error
            raise StoreError(f"The store {self.path} cannot be {'written' if write else 'read'}: {cause}.") from None

    def _revision(self, connection: sa.Connection) -> str | None:
        tables = sa.inspect(connection).get_table_names()
        if not tables:
            return None
        found = "alembic_version" in tables and connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
        if not str(found).startswith("quadrig_"):
            raise StoreError(f"{self.path} is a database, but not a Quadrig store. It was left as it is.")
        if str(found) > REVISION:
            raise StoreError(f"The store {self.path} is from a newer Quadrig (schema {found}). It was left as it is.")
        return str(found)

    def _upgrade(self, connection: sa.Connection) -> None:
        from alembic import command
        from alembic.config import Config

        self._revision(connection)  # another process may have got here first
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        command.upgrade(config, "head")
