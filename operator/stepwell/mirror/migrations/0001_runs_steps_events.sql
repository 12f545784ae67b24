CREATE TABLE stepwell.definitions (
    fingerprint text PRIMARY KEY,
    spec        jsonb NOT NULL
);

CREATE TABLE stepwell.runs (
    uid         text PRIMARY KEY,
    namespace   text NOT NULL,
    name        text NOT NULL,
    workflow    text NOT NULL,
    version     text,
    fingerprint text,
    labels      jsonb NOT NULL,
    phase       text NOT NULL,
    reason      text,
    message     text,
    input       jsonb,
    output      jsonb,
    created_at  timestamptz NOT NULL,
    started_at  timestamptz,
    finished_at timestamptz,
    deleted_at  timestamptz,
    mirrored_at timestamptz NOT NULL,
    -- The two differ only after a Snapshot event, which stands for many facts.
    last_fact   bigint NOT NULL,
    last_event  bigint NOT NULL
);
CREATE INDEX ON stepwell.runs (namespace, name);
CREATE INDEX ON stepwell.runs (namespace, workflow, created_at);
CREATE INDEX ON stepwell.runs (namespace) WHERE deleted_at IS NULL;

CREATE TABLE stepwell.steps (
    run_uid     text NOT NULL REFERENCES stepwell.runs ON DELETE CASCADE,
    name        text NOT NULL,
    phase       text NOT NULL,
    reason      text,
    message     text,
    event       text,
    attempts    integer NOT NULL,
    output      jsonb,
    started_at  timestamptz,
    finished_at timestamptz,
    PRIMARY KEY (run_uid, name)
);

CREATE TABLE stepwell.events (
    run_uid text NOT NULL REFERENCES stepwell.runs ON DELETE CASCADE,
    seq     bigint NOT NULL,
    at      timestamptz NOT NULL,
    type    text NOT NULL,
    step    text,
    data    jsonb NOT NULL,
    PRIMARY KEY (run_uid, seq)
);

CREATE FUNCTION stepwell.refuse_update() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'stepwell.events is append-only';
END
$$;
CREATE TRIGGER append_only BEFORE UPDATE ON stepwell.events EXECUTE FUNCTION stepwell.refuse_update();

CREATE VIEW stepwell.attempts AS
SELECT run_uid, step, (data ->> 'attempt')::integer AS attempt, data -> 'input' AS input,
       ending -> 'error' AS error, at AS started_at, finished_at
FROM (
    SELECT *, lead(data) OVER turns AS ending, lead(at) OVER turns AS finished_at
    FROM stepwell.events
    WHERE type IN ('AttemptStarted', 'RetryScheduled', 'StepSucceeded', 'StepFailed', 'StepCancelled')
    WINDOW turns AS (PARTITION BY run_uid, step ORDER BY seq)
) AS paired
WHERE type = 'AttemptStarted';
