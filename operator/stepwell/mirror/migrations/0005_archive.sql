-- What a listing shows of a run, so that it need not fold events. Earlier rows have none of it.
ALTER TABLE stepwell.runs
    ADD spec       jsonb,
    ADD progress   text,
    ADD started_by text;

-- To list the runs that have left the cluster.
CREATE INDEX ON stepwell.runs (created_at, uid) WHERE deleted_at IS NOT NULL;
CREATE INDEX ON stepwell.runs (namespace, created_at, uid) WHERE deleted_at IS NOT NULL;
CREATE INDEX ON stepwell.runs (workflow, created_at, uid) WHERE deleted_at IS NOT NULL;
CREATE INDEX ON stepwell.runs (phase, created_at, uid) WHERE deleted_at IS NOT NULL;
CREATE INDEX ON stepwell.runs USING gin (labels) WHERE deleted_at IS NOT NULL;

-- To find a run by its key.
CREATE INDEX ON stepwell.runs ((labels ->> 'stepwell.dev/key')) WHERE labels ->> 'stepwell.dev/key' IS NOT NULL;

-- To prune.
CREATE INDEX ON stepwell.runs ((coalesce(finished_at, deleted_at))) WHERE deleted_at IS NOT NULL;
CREATE INDEX ON stepwell.runs (fingerprint);
