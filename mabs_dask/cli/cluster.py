"""`mabs cluster check`: show what a profile would do."""

import click


@click.group("cluster")
def command() -> None:
    """Check the settings of a cluster."""


@command.command()
@click.argument("file", required=False)
@click.option("--cluster", metavar="FILE", help="The same as FILE, as `mabs fit` spells it.")
@click.option("--profile", metavar="NAME", help="The profile to check, if not the default.")
def check(file: str | None, cluster: str | None, profile: str | None) -> None:
    """Print the resolved settings and the job script. Nothing is started or submitted.

    FILE is cluster.yaml unless given.
    """
    import yaml

    from mabs_dask.cluster.profiles import load_profile
    from mabs_dask.io.redaction import redact

    if file and cluster:
        raise click.UsageError("give FILE or --cluster, not both")
    path = file or cluster or "cluster.yaml"
    chosen = load_profile(path, profile)
    settings = yaml.safe_dump({"type": chosen.type, **chosen.options}, sort_keys=False)
    text = f"# Profile {chosen.name} of {path}\n{settings}"
    if chosen.type not in ("local", "existing"):
        from mabs_dask.cluster.jobscript import job_script

        text += f"\n# Job script; XXXX is filled in at the start\n{job_script(chosen)}"
    click.echo(redact(text), nl=False)
