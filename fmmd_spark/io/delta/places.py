"""Where a table may lie. Spark does all the looking, so the rules hold on any storage."""

from fnmatch import fnmatchcase
from functools import cached_property
from urllib.parse import unquote

from fmmd_spark.core.errors import DestinationError
from fmmd_spark.io.locations import Location, check_shared, default_filesystem, has_delta_log, list_files, unglob
from fmmd_spark.io.paths import canonical, is_within, parents
from fmmd_spark.io.sources import Source
from fmmd_spark.pipeline.figures import RUN_ID


class Place:
    def __init__(self, source: Source, location: Location) -> None:
        self.spark = source.df.sparkSession
        self.source = source
        self.location = location

    @cached_property
    def folder(self) -> str | None:
        """Where the table's files are or will be, if the catalog tells."""
        return self.location.folder(self.spark)

    @cached_property
    def _filesystem(self) -> str:
        return default_filesystem(self.spark)

    @property
    def has_folders(self) -> bool:
        """Whether this is a file system, where a folder's name has a limit, and not an object store."""
        return self.folder is not None and canonical(self.folder, self._filesystem).startswith(
            ("/", "hdfs:", "viewfs:")
        )

    def overlaps(self, other: Location, folder: str | None) -> bool:
        if self.folder is None or folder is None:
            return self.location.qualified(self.spark) == other.qualified(self.spark)
        return is_within(self.folder, folder, self._filesystem) or is_within(folder, self.folder, self._filesystem)

    def is_same(self, other: Location) -> bool:
        """Whether that is this place, however it is spelled."""
        folder = other.folder(self.spark)
        if self.folder is None or folder is None:
            return self.overlaps(other, folder)
        return is_within(self.folder, folder, self._filesystem) and is_within(folder, self.folder, self._filesystem)

    def check(self) -> None:
        """Refuse a place where the input, or another table's VACUUM, would take the files for its own."""
        self.location.check_reach(self.spark, DestinationError)
        if self.folder is not None:
            check_shared(self.spark, self.folder, DestinationError)
        if self._is_input():
            raise DestinationError(f"{self.location} is the input, or overlaps it. Write somewhere else.")
        # Some catalogs give a folder percent-encoded.
        spellings = [self.folder, unquote(self.folder)] if self.folder else []
        for parent in dict.fromkeys(parent for spelling in spellings for parent in parents(spelling)):
            if has_delta_log(self.spark, unglob(parent)):
                raise DestinationError(
                    f"{self.location} is inside the Delta table {parent or '/'}, whose VACUUM would delete its "
                    "files. Choose a place outside it."
                )

    def is_taken(self) -> bool:
        """Whether the folder holds anything, be it only a Delta table with no rows yet."""
        files = list_files(self.spark, unglob(self.folder)) if self.folder else None
        return files is not None and (bool(files) or has_delta_log(self.spark, f"{unglob(str(self.folder))}/*"))

    def _is_input(self) -> bool:
        source = self.source.location
        if source is not None and self.overlaps(source, source.folder(self.spark)):
            return True
        if self.folder is None:
            return False
        if source is not None and not source.is_table:
            # A pattern that matches the folder would make the next run read these picks.
            ours, pattern = (canonical(path, self._filesystem).split("/") for path in (self.folder, source.text))
            if len(ours) >= len(pattern) and all(map(fnmatchcase, ours, pattern)):
                return True
        # A table that is joined may only rule rows out. Where a join cannot be seen, the table's own column tells.
        shape = self.source.shape
        if shape.has_join or (shape.has_join is None and RUN_ID not in self.source.df.columns):
            return False
        return any(is_within(file, self.folder, self._filesystem) for file in shape.files)
