import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from mabs_dask import InputError
from mabs_dask.cluster.jobscript import job_script
from mabs_dask.cluster.options import OPTIONS
from mabs_dask.cluster.profiles import load_profile

ROOT = Path(__file__).parents[2]
SHIPPED = ROOT / "cluster.yaml"
JOB = {"type": "slurm", "cores": 4, "memory": "8GB", "walltime": "01:00:00"}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def from_text(text, name=None):
    Path("cluster.yaml").write_text(text)
    return load_profile("cluster.yaml", name)


def test_the_default_is_local_on_loopback_with_or_without_the_file():
    assert load_profile(SHIPPED, None) == load_profile(None, None)
    assert load_profile(None, None).options["dashboard_address"].startswith("127.0.0.1:")


@pytest.mark.parametrize(
    ("queue", "lines"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=8", "#SBATCH --mem=15G", "#SBATCH -t 02:00:00"]),
        ("pbs", ["#PBS -l select=1:ncpus=8:mem=15GB", "#PBS -l walltime=02:00:00"]),
        ("sge", ["#$ -pe smp 8", "#$ -l h_vmem=2G", "#$ -l h_rt=02:00:00"]),
        ("lsf", ["#BSUB -n 8", '#BSUB -R "span[hosts=1]"', "#BSUB -W 02:00"]),
    ],
)
def test_check_prints_the_job_script_and_leaves_nothing(cli, tmp_path, queue, lines):
    outcome = cli("cluster", "check", SHIPPED, "--profile", queue)
    settings, script = outcome.out.split("# Job script")
    assert outcome.status == 0
    assert yaml.safe_load(settings)["security"] is True
    assert set(lines) <= set(script.splitlines())
    for words in (
        "--nthreads 4 --memory-limit 7.45GiB --nworkers 2",
        "--lifetime 6300s --lifetime-stagger 300s",
        "--dashboard-address 127.0.0.1:0",
        f"--tls-key {tmp_path}/mabs-logs/",
    ):
        assert words in script
    assert not list(tmp_path.iterdir())


def test_check_reads_cluster_yaml_and_hides_credentials(cli):
    Path("cluster.yaml").write_text("type: existing\naddress: tls://me:secret@127.0.0.1:1\n")
    outcome = cli("cluster", "check")
    assert yaml.safe_load(outcome.out)["address"] == "tls://127.0.0.1:1"
    assert cli("cluster", "check", "--cluster", "missing.yaml").status == 2


@pytest.mark.parametrize("queue", ["slurm", "pbs", "sge", "lsf"])
def test_dask_jobqueue_takes_every_key_that_we_offer(queue):
    values = {
        **dict.fromkeys(["queue", "account", "project", "job_name", "interface"], "name"),
        **dict.fromkeys(["job_cpu", "job_mem", "ncpus", "mem", "processes", "jobs"], 2),
        **dict.fromkeys(["local_directory", "log_directory", "shared_temp_directory"], "folder"),
        **dict.fromkeys(["timeout", "lifetime_stagger", "death_timeout"], "2m"),
        **{key: ["line"] for key in OPTIONS[queue] if "list" in OPTIONS[queue][key].expected},
        **{"python": "py", "shebang": "#!/bin/sh", "resource_spec": "x=1", "lifetime": "30m"},
        **{"security": False, "use_stdin": True, "lsf_units": "mb", "wait_for_workers": 0},
        **{"scheduler_options": {"port": 1}, "minimum_jobs": None, "maximum_jobs": None},
        **JOB,
    }
    given = {key: values[key] for key in OPTIONS[queue]}
    script = job_script(load_profile({**given, "type": queue}, None))
    assert "py -m distributed.cli.dask_worker tcp://" in script
    assert "--death-timeout 120 " in script


@pytest.mark.parametrize(
    ("queue", "written", "line"),
    [
        ("slurm", "12:00:00", "#SBATCH -t 12:00:00"),
        ("slurm", "30:00", "#SBATCH -t 00:30:00"),
        ("slurm", "1-12", "#SBATCH -t 36:00:00"),
        ("slurm", "2-00:30", "#SBATCH -t 48:30:00"),
        ("pbs", "1:30:00", "#PBS -l walltime=01:30:00"),
        ("sge", "30:00", "#$ -l h_rt=00:30:00"),
        ("lsf", "12:00", "#BSUB -W 12:00"),
        ("lsf", "12:00:00", "#BSUB -W 12:00"),
    ],
)
def test_an_unquoted_walltime_means_what_it_says(queue, written, line):
    profile = from_text(f"type: {queue}\ncores: 1\nmemory: 1GB\nwalltime: {written}\n")
    assert line in job_script(profile).splitlines()


@pytest.mark.parametrize("queue", ["slurm", "pbs", "sge", "lsf"])
def test_no_value_but_the_prologue_can_add_a_line_to_the_script(queue):
    job, text = JOB | {"type": queue}, "#!1:00:00\nextra"
    for key in OPTIONS[queue].keys() - {"job_script_prologue"}:
        for value in (text, text[2:], [text], {"contact_address": text[2:]}):
            with pytest.raises(InputError, match=r"must be|unknown key"):
                load_profile(job | {key: value}, None)
    assert text in job_script(load_profile(job | {"job_script_prologue": [text]}, None))


@pytest.mark.parametrize("queue", ["slurm", "pbs", "sge", "lsf"])
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("/my scratch/it's (a; b) & *", "/my scratch/it's (a; b) & *"),
        ("$TMPDIR/spill", "/node's disk/spill"),
        ("${UNSET:-/a b}/c", "/a b/c"),
        ("~/my spill", "/home/me/my spill"),
        ("~", "/home/me"),
    ],
)
def test_the_shell_hands_the_worker_each_path_whole(tmp_path, queue, written, meant):
    python = tmp_path / "my python"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"')
    python.chmod(0o700)
    given = JOB | {"type": queue, "python": str(python), "local_directory": written}
    words = subprocess.check_output(
        ["/bin/sh", "-c", job_script(load_profile(given, None))],
        env={"HOME": "/home/me", "TMPDIR": "/node's disk"},
        text=True,
    ).splitlines()
    at = words.index("--local-directory")
    assert words[at + 1 : at + 3] == [meant, "--lifetime"]


def test_an_account_keeps_its_leading_zero():
    profile = from_text(yaml.safe_dump(JOB) + "account: 0123\n")
    assert "#SBATCH -A 0123" in job_script(profile)


@pytest.mark.parametrize("minutes", [1, 10, 120, 14 * 24 * 60])
def test_workers_retire_before_the_walltime_but_not_long_before(minutes):
    options = load_profile(JOB | {"walltime": f"{minutes}:00"}, None).options
    lifetime, stagger = (int(options[key][:-1]) for key in ("lifetime", "lifetime_stagger"))
    assert 0.75 * 60 * minutes < lifetime - stagger < lifetime + stagger < 60 * minutes


def test_a_dashboard_port_alone_stays_on_loopback():
    profile = load_profile(JOB | {"scheduler_options": {"dashboard_address": ":8787"}}, None)
    assert profile.options["scheduler_options"]["dashboard_address"] == "127.0.0.1:8787"


def test_profiles_can_share_settings_and_take_their_type_from_their_name():
    text = """
    profiles:
      slurm: &job {cores: 2, memory: 4GB, walltime: 1:00:00}
      long: {<<: *job, type: pbs, walltime: 48:00:00}
    """
    assert from_text(text, "slurm").type == "slurm"
    assert from_text(text, "long").options["walltime"] == "48:00:00"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"waltime": "1:00:00"}, "unknown key 'waltime'; did you mean 'walltime'"),
        ({"partition": "short"}, "did you mean 'queue'"),
        ({"job-script-prologue": []}, "did you mean 'job_script_prologue'"),
        ({"scheduler_options": {"hots": "x"}}, "did you mean 'host'"),
        ({"type": "slrum"}, "unknown type 'slrum'; did you mean 'slurm'"),
        ({"cores": "four"}, "cores must be a whole number above 0, not 'four'"),
        ({"cores": True}, "cores must be a whole number"),
        ({"cores": None}, "the key 'cores' is missing"),
        ({"memory": 16}, "memory must be a size such as 16GB, not 16"),
        ({"memory": "lots"}, "memory must be a size"),
        ({"timeout": "soon"}, "timeout must be a duration"),
        ({"security": "yes please"}, "security must be true or false"),
        ({"job_script_prologue": "module load x"}, "must be a list"),
        ({"walltime": 43200}, "walltime must be a time"),
        ({"walltime": "60"}, "walltime must be a time"),
        ({"walltime": "00:30"}, "under a minute"),
        ({"lifetime": "2h"}, "within the walltime"),
        ({"processes": 3}, "multiple of processes"),
        ({"jobs": 2, "maximum_jobs": 4}, "fixed cluster or"),
        ({"minimum_jobs": 3, "maximum_jobs": 2}, "no less than minimum_jobs"),
        ({"wait_for_workers": 5}, "more than the 4"),
        ({"log_directory": "my logs"}, "cannot go in a job script; set one without ' '"),
        ({"log_directory": "100%"}, "set one without '%'"),
        ({"type": "sge", "log_directory": "a,b"}, "set one without ','"),
        ({"job_name": "my fit"}, "job_name must be a name without spaces, # or /, not 'my fit'"),
        ({"job_name": "fits/1"}, "job_name must be a name without"),
        ({"account": "it's"}, "account must be a name without"),
        ({"queue": "a#b"}, "queue must be a name without"),
        ({"local_directory": 'a"b'}, "local_directory must be .* without quotes"),
        ({"shebang": "/bin/sh"}, "starts with #!"),
        ({"scheduler_options": {"contact_address": "a; b"}}, "must be an address"),
    ],
)
def test_a_bad_setting_is_named_with_its_profile(change, message):
    with pytest.raises(InputError, match=f"profile 'big': .*{message}"):
        load_profile({"profiles": {"big": JOB | change}}, None)


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("", None, "expected a mapping"),
        ("profiles: [", None, "not valid YAML on line 1"),
        ("\0", None, "not a YAML text file"),
        ("type: local\nn_workers: 1\nn_workers: 2", None, "line 3 repeats the key 'n_workers'"),
        ("profile: {local: {}}", None, "did you mean 'profiles'"),
        ("slurm: {cores: 1}", None, "belongs under the key 'profiles'"),
        ("profiles: {local: , slurm: }", None, "no 'default' is set"),
        ("profiles: {local: , slurm: }", "slurn", "did you mean 'slurm'"),
        ("profiles: {mine: {cores: 1}}", None, "the key 'type' is missing"),
        ("profiles: {local: 4}", None, "expected a mapping of settings"),
        ("type: local\ndashboard_address: here", None, "dashboard_address must be like"),
        ("type: existing", None, "either address or scheduler_file"),
        ("type: existing\naddress: a\ntls_ca_file: b", None, "needs both"),
    ],
)
def test_a_bad_file_is_named(text, name, message):
    with pytest.raises(InputError, match=f"^cluster.yaml.*{message}"):
        from_text(text, name)


def test_a_profile_other_than_local_needs_a_file():
    with pytest.raises(InputError, match="needs a cluster file"):
        load_profile(None, "slurm")


def test_importing_and_checking_without_a_client_loads_no_dask():
    code = (
        "import sys, mabs_dask.cli.cluster, mabs_dask.cli._running, mabs_dask.io.stores.workarea;"
        "mabs_dask.cluster.check_visible(['y.zarr'], None);"
        "sys.exit(bool({'dask', 'distributed', 'numpy'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
