import pytest
from streamlit.runtime.media_file_manager import MediaFileManager
from streamlit.runtime.media_file_storage import MediaFileStorageError
from streamlit.runtime.memory_media_file_storage import MemoryMediaFileStorage

from ivsurv_core.ui.sessions import take_over_file_removal


def test_a_download_outlasts_the_runs_of_other_tabs_and_one_sweep():
    storage = MemoryMediaFileStorage("/media")
    files = MediaFileManager(storage)
    sweep = take_over_file_removal(files)
    address = files.execute_deferred(files.add_deferred(lambda: b"1,2", "text/csv", "button"))
    name = address.rpartition("/")[2]
    for _ in range(3):
        files.remove_orphaned_files()  # as at the end of any tab's run
    sweep()
    assert storage.get_file(name).content == b"1,2"
    sweep()
    with pytest.raises(MediaFileStorageError):
        storage.get_file(name)
