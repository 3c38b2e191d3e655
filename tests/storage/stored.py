"""All that a folder holds, hidden files too."""

from itr_dask.storage import StoragePath


def files_under(url):
    place = StoragePath.of(url)
    place.fs.invalidate_cache()
    paths = place.fs.find(place.path)
    return {path.removeprefix(f"{place.path}/"): place.fs.cat_file(path) for path in paths}


def restore(url, files):
    place = StoragePath.of(url)
    for name in place.names(hidden=True):
        (place / name).remove()
    for name, content in files.items():
        (place / name).write(content)
