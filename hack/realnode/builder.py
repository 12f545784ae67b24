"""Runs buildah on a store in the user's cache folder, and keeps what it builds as archives that containerd loads."""

import json
import os
import resource
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hack.errors import SetupError
from hack.files import locked, remove_tree
from hack.realnode.shell import run

_TRUST_STORE = "/etc/ssl/certs/ca-certificates.crt"
# Of each image, so that checkouts that share the cache do not keep undoing each other's work.
_ARCHIVES_KEPT = 4


class Builder:
    def __init__(self, folder: Path, *, may_pull: bool) -> None:
        self.folder = folder
        self.scratch = folder / "scratch"
        self._pull = "--pull" if may_pull else "--pull-never"

    @contextmanager
    def session(self) -> Iterator[None]:
        """Use the store only in here, since a tag in it is for whoever built last."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with locked(self.folder, "Waiting for another build of the images to finish."):
            was_interrupted = self.scratch.exists()
            remove_tree(self.scratch)
            self.scratch.mkdir()
            # buildah would otherwise leave a lock in /etc/cni.
            networks = json.dumps(str(self.scratch / "cni"), ensure_ascii=False)
            (self.scratch / "containers.conf").write_text(f"[network]\nnetwork_config_dir = {networks}\n")
            if was_interrupted:
                self._buildah("rm", "--all", task="Removing the containers of an interrupted build")
            yield
            remove_tree(self.scratch)

    def build(self, dockerfile: Path, context: Path, *names: str) -> str:
        """Return the image's id. buildah repeats a step only if it, or the content that it copies, has changed."""
        id_file = self.scratch / "id"
        flags = ["--layers", "--force-rm", "--format=docker", "--isolation=chroot", self._pull, f"--iidfile={id_file}"]
        # buildah's own limits are higher, and raising one takes CAP_SYS_RESOURCE.
        for name, kind in (("nofile", resource.RLIMIT_NOFILE), ("nproc", resource.RLIMIT_NPROC)):
            limit = resource.getrlimit(kind)[1]
            flags.append(f"--ulimit={name}={limit}:{limit}")
        # Downloads trust what the machine trusts. The file does not stay in the image.
        if trusted := ssl.get_default_verify_paths().cafile:
            flags.append(f"--volume={Path(trusted).resolve()}:{_TRUST_STORE}:ro")
        flags += [f"--tag={name}" for name in names]
        self._buildah("build", *flags, f"--file={dockerfile}", context, task=f"Building {names[0]} from {dockerfile}")
        return id_file.read_text().strip().removeprefix("sha256:")

    def pull(self, name: str) -> str:
        # With a transport, here and for an archive, buildah completes a short name as a kubelet does.
        output = self._buildah("pull", "--quiet", "--policy=missing", f"docker://{name}", task=f"Pulling {name}")
        return output.split()[-1]

    def archive(self, image_id: str, name: str) -> Path:
        archive = self.folder / "archives" / name.replace("/", "_").replace(":", "_") / f"{image_id}.tar"
        if not archive.exists():
            draft = self.scratch / "archive.tar"
            self._buildah("push", image_id, f"docker-archive:{draft}:{name}", task=f"Saving {name}")
            archive.parent.mkdir(parents=True, exist_ok=True)
            draft.replace(archive)
        archive.touch()
        for old in sorted(archive.parent.iterdir(), key=lambda file: file.stat().st_mtime)[:-_ARCHIVES_KEPT]:
            old.unlink()
            # It stays if another image is built on it.
            with suppress(SetupError):
                self._buildah("rmi", old.stem, task=f"Removing an old {name}")
        return archive

    def run_isolated(self, *command: str | Path, task: str) -> str:
        """Its mounts and its processes end with it, and it ends with this process."""
        unshare = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        # Whatever it is told, buildah keeps a cache in /var/lib, a lock in /var/cache, and large drafts in /var/tmp.
        mounts = 'mount -t tmpfs tmpfs /var/lib; mount -t tmpfs tmpfs /var/cache; mount --bind "$TMPDIR" /var/tmp'
        cover = ["sh", "-ec", f'{mounts}; exec "$@"', "sh"]
        settings = {"TMPDIR": str(self.scratch), "CONTAINERS_CONF": str(self.scratch / "containers.conf")}
        return run(
            "setpriv", "--pdeathsig=KILL", *unshare, *cover, *command, task=task, environment=os.environ | settings
        )

    def _buildah(self, *arguments: str | Path, task: str) -> str:
        store = [f"--root={self.folder / 'store'}", f"--runroot={self.scratch / 'run'}", "--storage-driver=overlay"]
        return self.run_isolated("buildah", *store, *arguments, task=task)
