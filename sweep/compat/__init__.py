"""Everything that keeps the programs, stores and run ids of earlier releases working.

The rest of the package makes one call into here wherever an earlier release differs. No store is
ever changed: corrections are made as it is read.

`models`
    Tells the model of a store that does not name it.
`stores_0_1`
    Checks the stores of release 0.1, which list no files, and corrects their totals.
`names_0_1`
    Reads the names of runs from the plans of release 0.1, and from single stores.
`folders_0_1`
    Recognises the report files and temporary folders that release 0.1 made.
`earlier_ids`
    Keeps the ids that release 0.1 gave to runs that would get other ids today.
`arrival_shares`
    Corrects the arrival times of release 0.2, which left out the stranded vehicles.
`misread`
    Finds the stored runs whose input files an earlier release read wrongly.
`rereadings`
    Records which runs those are, so that they count as not yet solved.
`reuse`
    Tells a launch which stored runs are corrected as they are read, and which cannot be.
`remembered`
    Caches the corrections, so that an old store is read in full only once.
"""
