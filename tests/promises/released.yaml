# The surface of the release f057d46, which has lost nothing of 08a632e.
mabs_dask.FitWarning:
  ancestors: [UserWarning, Warning, Exception, BaseException, object]
mabs_dask.InputError:
  ancestors: [ValueError, Exception, BaseException, object]
mabs_dask.InputWarning:
  ancestors: [UserWarning, Warning, Exception, BaseException, object]
mabs_dask.RunError:
  ancestors: [RuntimeError, Exception, BaseException, object]
mabs_dask.__version__:
  ancestors: [str]
mabs_dask.alpha:
  parameters:
  - {name: sources, kind: positional or keyword}
  - {name: alphabet, kind: positional or keyword}
mabs_dask.asb:
  parameters:
  - {name: weights, kind: positional or keyword}
  - {name: alphabet, kind: positional or keyword}
mabs_dask.convert:
  parameters:
  - {name: paths, kind: positional or keyword}
  - {name: output, kind: positional or keyword}
  - {name: overwrite, kind: keyword-only, default: 'False'}
  - {name: progress, kind: keyword-only, default: None}
  - {name: storage_options, kind: keyword-only, default: None}
  - {name: read_options, kind: variadic keyword}
mabs_dask.estimate_rank:
  parameters:
  - {name: singular_values, kind: positional or keyword}
  - {name: shape, kind: positional or keyword}
  - {name: sum_of_squares, kind: keyword-only, default: None}
mabs_dask.export:
  parameters:
  - {name: result, kind: positional or keyword}
  - {name: weights, kind: keyword-only, default: None}
  - {name: sources, kind: keyword-only, default: None}
  - {name: vcf, kind: keyword-only, default: None}
  - {name: windows, kind: keyword-only, default: None}
  - {name: netcdf, kind: keyword-only, default: None}
  - {name: newick, kind: keyword-only, default: None}
  - {name: variants, kind: keyword-only, default: None}
  - {name: fractions, kind: keyword-only, default: None}
  - {name: output, kind: keyword-only, default: None}
  - {name: overwrite, kind: keyword-only, default: 'False'}
  - {name: storage_options, kind: keyword-only, default: None}
mabs_dask.fit:
  parameters:
  - {name: data, kind: positional or keyword}
  - {name: alphabet, kind: keyword-only}
  - {name: n_components, kind: keyword-only, default: '''auto'''}
  - {name: constraint, kind: keyword-only, default: '''subsimplex'''}
  - {name: method, kind: keyword-only, default: '''em'''}
  - {name: structure, kind: keyword-only, default: '''free'''}
  - {name: known, kind: keyword-only, default: None}
  - {name: depth, kind: keyword-only, default: None}
  - {name: seed, kind: keyword-only, default: '0'}
  - {name: bias, kind: keyword-only, default: 'False'}
  - {name: bootstrap, kind: keyword-only, default: '0'}
  - {name: window, kind: keyword-only, default: None}
  - {name: sample_rows, kind: keyword-only, default: None}
  - {name: output, kind: keyword-only, default: None}
  - {name: overwrite, kind: keyword-only, default: 'False'}
  - {name: resume, kind: keyword-only, default: 'False'}
  - {name: reading, kind: keyword-only, default: None}
  - {name: progress, kind: keyword-only, default: None}
  - {name: storage_options, kind: keyword-only, default: None}
mabs_dask.lower_bound:
  parameters:
  - {name: sigma, kind: positional or keyword}
  - {name: n, kind: positional or keyword}
  - {name: alpha, kind: positional or keyword}
  - {name: n_components, kind: positional or keyword}
  - {name: alphabet, kind: positional or keyword, default: '''binary'''}
mabs_dask.match:
  parameters:
  - {name: reference, kind: positional or keyword}
  - {name: weights, kind: positional or keyword}
  - {name: signed, kind: keyword-only, default: 'False'}
mabs_dask.open_cluster:
  parameters:
  - {name: path, kind: positional or keyword, default: None}
  - {name: profile, kind: positional or keyword, default: None}
mabs_dask.open_result:
  parameters:
  - {name: path, kind: positional or keyword}
  - {name: storage_options, kind: keyword-only, default: None}
mabs_dask.predict:
  parameters:
  - {name: result, kind: positional or keyword}
  - {name: data, kind: positional or keyword}
  - {name: known, kind: keyword-only, default: None}
  - {name: depth, kind: keyword-only, default: None}
  - {name: output, kind: keyword-only, default: None}
  - {name: overwrite, kind: keyword-only, default: 'False'}
  - {name: reading, kind: keyword-only, default: None}
  - {name: progress, kind: keyword-only, default: None}
  - {name: storage_options, kind: keyword-only, default: None}
mabs_dask.read:
  parameters:
  - {name: paths, kind: positional or keyword}
  - {name: format, kind: keyword-only, default: None}
  - {name: depth, kind: keyword-only, default: None}
  - {name: samples, kind: keyword-only, default: None}
  - {name: region, kind: keyword-only, default: None}
  - {name: absent, kind: keyword-only, default: '''missing'''}
  - {name: min_depth, kind: keyword-only, default: '1'}
  - {name: keep_filtered, kind: keyword-only, default: 'False'}
  - {name: keep_invariant, kind: keyword-only, default: None}
  - {name: diploid_only, kind: keyword-only, default: 'False'}
  - {name: purity, kind: keyword-only, default: None}
  - {name: copy_number, kind: keyword-only, default: None}
  - {name: transpose, kind: keyword-only, default: 'False'}
  - {name: percent, kind: keyword-only, default: 'False'}
  - {name: labels, kind: keyword-only, default: None}
  - {name: sample_column, kind: keyword-only, default: None}
  - {name: header, kind: keyword-only, default: None}
  - {name: decimal, kind: keyword-only, default: None}
  - {name: encoding, kind: keyword-only, default: None}
  - {name: sheet, kind: keyword-only, default: None}
  - {name: scratch, kind: keyword-only, default: None}
  - {name: storage_options, kind: keyword-only, default: None}
mabs_dask.recovery_radius:
  parameters:
  - {name: weights, kind: positional or keyword}
  - {name: alphabet, kind: positional or keyword}
mabs_dask.simulate:
  parameters:
  - {name: n_variants, kind: positional or keyword}
  - {name: n_samples, kind: positional or keyword}
  - {name: n_components, kind: keyword-only}
  - {name: alphabet, kind: keyword-only, default: None}
  - {name: sigma, kind: keyword-only, default: None}
  - {name: mean_depth, kind: keyword-only, default: None}
  - {name: missing, kind: keyword-only, default: '0.0'}
  - {name: constraint, kind: keyword-only, default: '''simplex'''}
  - {name: structure, kind: keyword-only, default: '''free'''}
  - {name: purity, kind: keyword-only, default: None}
  - {name: aneuploidy, kind: keyword-only, default: '0.0'}
  - {name: seed, kind: keyword-only, default: '0'}
  - {name: output, kind: keyword-only, default: None}
  - {name: pyclone, kind: keyword-only, default: None}
  - {name: overwrite, kind: keyword-only, default: 'False'}
  - {name: storage_options, kind: keyword-only, default: None}
mabs_dask.upper_bound:
  parameters:
  - {name: sigma, kind: positional or keyword}
  - {name: n, kind: positional or keyword}
  - {name: alpha, kind: positional or keyword}
  - {name: alphabet, kind: positional or keyword, default: '''binary'''}
mabs_dask.write_report:
  parameters:
  - {name: result, kind: positional or keyword}
  - {name: path, kind: positional or keyword}
  - {name: overwrite, kind: keyword-only, default: 'False'}
mabs_dask.report.plot_evidence:
  parameters:
  - {name: result, kind: positional or keyword}
mabs_dask.report.plot_fish:
  parameters:
  - {name: result, kind: positional or keyword}
mabs_dask.report.plot_fractions:
  parameters:
  - {name: result, kind: positional or keyword}
mabs_dask.report.plot_patterns:
  parameters:
  - {name: result, kind: positional or keyword}
mabs_dask.report.plot_projection:
  parameters:
  - {name: result, kind: positional or keyword}
mabs_dask.report.plot_residuals:
  parameters:
  - {name: result, kind: positional or keyword}
mabs_dask.report.plot_sources:
  parameters:
  - {name: result, kind: positional or keyword}
  - {name: order, kind: keyword-only, default: '''input'''}
  - {name: window, kind: keyword-only, default: None}
mabs_dask.report.plot_tree:
  parameters:
  - {name: result, kind: positional or keyword}
mabs_dask.report.plot_variants:
  parameters:
  - {name: result, kind: positional or keyword}
mabs_dask.report.plot_weights:
  parameters:
  - {name: result, kind: positional or keyword}
  - {name: window, kind: keyword-only, default: None}
mabs_dask.report.plot_windows:
  parameters:
  - {name: result, kind: positional or keyword}
mabs_dask.report.write_report:
  parameters:
  - {name: result, kind: positional or keyword}
  - {name: path, kind: positional or keyword}
  - {name: overwrite, kind: keyword-only, default: 'False'}
mabs:
  parameters:
  - {name: --version, kind: switch, default: 'False'}
mabs inspect:
  parameters:
  - {name: inputs, kind: argument, several: true}
  - {name: --known, kind: option, default: None, several: true}
  - {name: --alphabet, kind: option, default: None}
  - {name: --storage-option, kind: option, default: None, several: true}
  - name: --format
    kind: option
    default: None
    choices: [table, counts, long, grenedalf, pyclone, pairtree, maf, ivar, instrain, popoolation, sync, vcf, vcz, zarr, netcdf, npy]
  - {name: --depth, kind: option, default: None}
  - {name: --samples, kind: option, default: None, several: true}
  - {name: --region, kind: option, default: None, several: true}
  - name: --absent
    kind: option
    default: None
    choices: [missing, reference]
  - {name: --min-depth, kind: option, default: None}
  - {name: --keep-filtered, kind: switch, default: None}
  - {name: --keep-invariant, kind: switch, default: None}
  - {name: --drop-invariant, kind: switch, default: None}
  - {name: --diploid-only, kind: switch, default: None}
  - {name: --purity, kind: option, default: None}
  - {name: --copy-number, kind: option, default: None}
  - {name: --no-copy-number, kind: switch, default: 'False'}
  - {name: --transpose, kind: switch, default: None}
  - {name: --percent, kind: switch, default: None}
  - {name: --labels, kind: option, default: None, several: true}
  - {name: --sample-column, kind: option, default: None, several: true}
  - {name: --header, kind: switch, default: None}
  - {name: --no-header, kind: switch, default: None}
  - name: --decimal
    kind: option
    default: None
    choices: [., ',']
  - {name: --encoding, kind: option, default: None}
  - {name: --sheet, kind: option, default: None}
mabs fit:
  parameters:
  - {name: inputs, kind: argument, several: true}
  - {name: --output, kind: option}
  - {name: -o, kind: option}
  - {name: --alphabet, kind: option}
  - {name: --n-components, kind: option, default: '''auto'''}
  - {name: -m, kind: option, default: '''auto'''}
  - {name: --known, kind: option, default: None, several: true}
  - name: --constraint
    kind: option
    default: '''subsimplex'''
    choices: [subsimplex, simplex, none]
  - name: --method
    kind: option
    default: '''em'''
    choices: [em, lloyd, combimin]
  - name: --structure
    kind: option
    default: '''free'''
    choices: [free, tree, clusters]
  - {name: --bias, kind: switch, default: 'False'}
  - {name: --bootstrap, kind: option, default: '0'}
  - {name: --window, kind: option, default: None}
  - {name: --seed, kind: option, default: '0'}
  - {name: --sample-rows, kind: option, default: None}
  - {name: --resume, kind: switch, default: 'False'}
  - {name: --overwrite, kind: switch, default: 'False'}
  - {name: --quiet, kind: switch, default: 'False'}
  - {name: -q, kind: switch, default: 'False'}
  - {name: --cluster, kind: option, default: None}
  - {name: --profile, kind: option, default: None}
  - {name: --storage-option, kind: option, default: None, several: true}
  - name: --format
    kind: option
    default: None
    choices: [table, counts, long, grenedalf, pyclone, pairtree, maf, ivar, instrain, popoolation, sync, vcf, vcz, zarr, netcdf, npy]
  - {name: --depth, kind: option, default: None}
  - {name: --samples, kind: option, default: None, several: true}
  - {name: --region, kind: option, default: None, several: true}
  - name: --absent
    kind: option
    default: None
    choices: [missing, reference]
  - {name: --min-depth, kind: option, default: None}
  - {name: --keep-filtered, kind: switch, default: None}
  - {name: --keep-invariant, kind: switch, default: None}
  - {name: --drop-invariant, kind: switch, default: None}
  - {name: --diploid-only, kind: switch, default: None}
  - {name: --purity, kind: option, default: None}
  - {name: --copy-number, kind: option, default: None}
  - {name: --no-copy-number, kind: switch, default: 'False'}
  - {name: --transpose, kind: switch, default: None}
  - {name: --percent, kind: switch, default: None}
  - {name: --labels, kind: option, default: None, several: true}
  - {name: --sample-column, kind: option, default: None, several: true}
  - {name: --header, kind: switch, default: None}
  - {name: --no-header, kind: switch, default: None}
  - name: --decimal
    kind: option
    default: None
    choices: [., ',']
  - {name: --encoding, kind: option, default: None}
  - {name: --sheet, kind: option, default: None}
mabs report:
  parameters:
  - {name: result, kind: argument}
  - {name: -o, kind: option, default: None}
  - {name: --output, kind: option, default: None}
  - {name: --overwrite, kind: switch, default: 'False'}
  - {name: --quiet, kind: switch, default: 'False'}
  - {name: -q, kind: switch, default: 'False'}
  - {name: --storage-option, kind: option, default: None, several: true}
mabs export:
  parameters:
  - {name: result, kind: argument}
  - {name: --output, kind: option, default: None}
  - {name: -o, kind: option, default: None}
  - {name: --weights, kind: option, default: None}
  - {name: --sources, kind: option, default: None}
  - {name: --vcf, kind: option, default: None}
  - {name: --windows, kind: option, default: None}
  - {name: --newick, kind: option, default: None}
  - {name: --variants, kind: option, default: None}
  - {name: --fractions, kind: option, default: None}
  - {name: --netcdf, kind: option, default: None}
  - {name: --overwrite, kind: switch, default: 'False'}
  - {name: --quiet, kind: switch, default: 'False'}
  - {name: -q, kind: switch, default: 'False'}
  - {name: --storage-option, kind: option, default: None, several: true}
mabs predict:
  parameters:
  - {name: result, kind: argument}
  - {name: inputs, kind: argument, several: true}
  - {name: --output, kind: option}
  - {name: -o, kind: option}
  - {name: --known, kind: option, default: None, several: true}
  - {name: --overwrite, kind: switch, default: 'False'}
  - {name: --quiet, kind: switch, default: 'False'}
  - {name: -q, kind: switch, default: 'False'}
  - {name: --cluster, kind: option, default: None}
  - {name: --profile, kind: option, default: None}
  - {name: --storage-option, kind: option, default: None, several: true}
  - name: --format
    kind: option
    default: None
    choices: [table, counts, long, grenedalf, pyclone, pairtree, maf, ivar, instrain, popoolation, sync, vcf, vcz, zarr, netcdf, npy]
  - {name: --depth, kind: option, default: None}
  - {name: --samples, kind: option, default: None, several: true}
  - {name: --region, kind: option, default: None, several: true}
  - name: --absent
    kind: option
    default: None
    choices: [missing, reference]
  - {name: --min-depth, kind: option, default: None}
  - {name: --keep-filtered, kind: switch, default: None}
  - {name: --keep-invariant, kind: switch, default: None}
  - {name: --drop-invariant, kind: switch, default: None}
  - {name: --diploid-only, kind: switch, default: None}
  - {name: --purity, kind: option, default: None}
  - {name: --copy-number, kind: option, default: None}
  - {name: --no-copy-number, kind: switch, default: 'False'}
  - {name: --transpose, kind: switch, default: None}
  - {name: --percent, kind: switch, default: None}
  - {name: --labels, kind: option, default: None, several: true}
  - {name: --sample-column, kind: option, default: None, several: true}
  - {name: --header, kind: switch, default: None}
  - {name: --no-header, kind: switch, default: None}
  - name: --decimal
    kind: option
    default: None
    choices: [., ',']
  - {name: --encoding, kind: option, default: None}
  - {name: --sheet, kind: option, default: None}
mabs convert:
  parameters:
  - {name: inputs, kind: argument, several: true}
  - {name: --output, kind: option}
  - {name: -o, kind: option}
  - {name: --overwrite, kind: switch, default: 'False'}
  - {name: --quiet, kind: switch, default: 'False'}
  - {name: -q, kind: switch, default: 'False'}
  - {name: --cluster, kind: option, default: None}
  - {name: --profile, kind: option, default: None}
  - {name: --storage-option, kind: option, default: None, several: true}
  - name: --format
    kind: option
    default: None
    choices: [table, counts, long, grenedalf, pyclone, pairtree, maf, ivar, instrain, popoolation, sync, vcf, vcz, zarr, netcdf, npy]
  - {name: --depth, kind: option, default: None}
  - {name: --samples, kind: option, default: None, several: true}
  - {name: --region, kind: option, default: None, several: true}
  - name: --absent
    kind: option
    default: None
    choices: [missing, reference]
  - {name: --min-depth, kind: option, default: None}
  - {name: --keep-filtered, kind: switch, default: None}
  - {name: --keep-invariant, kind: switch, default: None}
  - {name: --drop-invariant, kind: switch, default: None}
  - {name: --diploid-only, kind: switch, default: None}
  - {name: --purity, kind: option, default: None}
  - {name: --copy-number, kind: option, default: None}
  - {name: --no-copy-number, kind: switch, default: 'False'}
  - {name: --transpose, kind: switch, default: None}
  - {name: --percent, kind: switch, default: None}
  - {name: --labels, kind: option, default: None, several: true}
  - {name: --sample-column, kind: option, default: None, several: true}
  - {name: --header, kind: switch, default: None}
  - {name: --no-header, kind: switch, default: None}
  - name: --decimal
    kind: option
    default: None
    choices: [., ',']
  - {name: --encoding, kind: option, default: None}
  - {name: --sheet, kind: option, default: None}
mabs simulate:
  parameters:
  - {name: --output, kind: option}
  - {name: -o, kind: option}
  - {name: --n-variants, kind: option, default: '100000'}
  - {name: -n, kind: option, default: '100000'}
  - {name: --n-samples, kind: option, default: '16'}
  - {name: -M, kind: option, default: '16'}
  - {name: --n-components, kind: option, default: '3'}
  - {name: -m, kind: option, default: '3'}
  - {name: --alphabet, kind: option, default: '''binary'''}
  - name: --constraint
    kind: option
    default: '''simplex'''
    choices: [subsimplex, simplex, none]
  - {name: --sigma, kind: option, default: None}
  - {name: --mean-depth, kind: option, default: None}
  - {name: --missing, kind: option, default: '0.0'}
  - name: --structure
    kind: option
    default: '''free'''
    choices: [free, clusters, tree]
  - {name: --purity, kind: option, default: None}
  - {name: --aneuploidy, kind: option, default: '0.0'}
  - {name: --pyclone, kind: option, default: None}
  - {name: --seed, kind: option, default: '0'}
  - {name: --overwrite, kind: switch, default: 'False'}
  - {name: --quiet, kind: switch, default: 'False'}
  - {name: -q, kind: switch, default: 'False'}
  - {name: --cluster, kind: option, default: None}
  - {name: --profile, kind: option, default: None}
  - {name: --storage-option, kind: option, default: None, several: true}
mabs demo:
  parameters:
  - {name: --output, kind: option, default: '''mabs-demo'''}
  - {name: -o, kind: option, default: '''mabs-demo'''}
  - {name: --quiet, kind: switch, default: 'False'}
  - {name: -q, kind: switch, default: 'False'}
mabs cluster:
  parameters: []
mabs cluster check:
  parameters:
  - {name: file, kind: argument, default: None}
  - {name: --cluster, kind: option, default: None}
  - {name: --profile, kind: option, default: None}
