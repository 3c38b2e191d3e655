from itr_dask.cli import main

# Worker processes import this module again as they start.
if __name__ == "__main__":
    main()
