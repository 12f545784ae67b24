ALTER TABLE stepwell.runs
    ADD program   text,
    ADD published jsonb;

-- A run's state soon after it last continued as new, so that reading it back need not fold the events before that.
CREATE TABLE stepwell.checkpoints (
    run_uid    text PRIMARY KEY REFERENCES stepwell.runs ON DELETE CASCADE,
    last_event bigint NOT NULL,
    state      text NOT NULL
);
