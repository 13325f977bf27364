# A primary config of your own may start with `defaults: [base, _self_]`.
# All keys are declared in sweep/config/schema.
defaults:
  - config_schema
  - _self_
  - network: grid
  - demand: triangular
  - solver: fast
  - cluster: local
  - scan: none
  - experiment: null

hydra:
  help:
    app_name: due-sweep
    template: |
      due-sweep: parallel scenario sweeps of dynamic user equilibrium traffic assignment

      Usage
        due-sweep [-m] KEY=VALUE[,VALUE...] ...   solve; with -m, every combination
        due-sweep inspect [-m] KEY=VALUE ...      say what the inputs hold, and solve nothing
        due-sweep status OUT                      done, failed and pending runs, with causes
        due-sweep verify OUT                      recheck every store's certificate
        due-sweep report OUT                      write OUT/report/index.html and summary.csv
        due-sweep simulate OUT                    drive the runs through UXsim, with spillback
        due-sweep export OUT FILE                 runs as .csv or .xlsx, links as .geojson or .gpkg

      Examples
        due-sweep experiment=quickstart
        due-sweep -m network.m=1,2,4 demand.level=S,M,L solver=fast,fw out=outputs/grids
        due-sweep network=csv network.path=links.csv network.origin=A demand.vehicles=5000
        due-sweep network=osm network.path=town.osm.pbf 'network.origin_at=[24.94,60.17]' \
            demand.exits=edge demand.vehicles=3000 scan=closures
        due-sweep -m 'network.m=range(1,26)' cluster=slurm cluster.queue=short --dry-run

      Flags
        --multirun, -m     sweep over lists and ranges
        --dry-run          list the runs with their disk and memory, and start none
        --force            recompute runs that are done
        --config-dir DIR   add a folder of your own configs, which win over ours
        --cfg job          show the config, with all keys of the chosen groups
        --version, --hydra-help

      Groups, chosen as GROUP=OPTION
      $APP_CONFIG_GROUPS
      Exit status: 0 all converged, 1 some did not, 2 bad config or input, 130 interrupted
