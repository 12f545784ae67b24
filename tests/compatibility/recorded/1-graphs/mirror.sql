SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA stepwell;
CREATE FUNCTION stepwell.refuse_update() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    RAISE EXCEPTION 'stepwell.events is append-only';
END
$$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE stepwell.events (
    run_uid text NOT NULL,
    seq bigint NOT NULL,
    at timestamp with time zone NOT NULL,
    type text NOT NULL,
    step text,
    data jsonb NOT NULL
);
CREATE VIEW stepwell.attempts AS
 SELECT run_uid,
    step,
    ((data ->> 'attempt'::text))::integer AS attempt,
    (data -> 'input'::text) AS input,
    (ending -> 'error'::text) AS error,
    at AS started_at,
    finished_at,
    (data ->> 'version'::text) AS version
   FROM ( SELECT events.run_uid,
            events.seq,
            events.at,
            events.type,
            events.step,
            events.data,
            lead(events.data) OVER turns AS ending,
            lead(events.at) OVER turns AS finished_at
           FROM stepwell.events
          WHERE (events.type = ANY (ARRAY['AttemptStarted'::text, 'RetryScheduled'::text, 'StepSucceeded'::text, 'StepFailed'::text, 'StepCancelled'::text]))
          WINDOW turns AS (PARTITION BY events.run_uid, events.step ORDER BY events.seq)) paired
  WHERE (type = 'AttemptStarted'::text);
CREATE VIEW stepwell.audit AS
 SELECT run_uid,
    seq,
    at,
        CASE type
            WHEN 'RunStarted'::text THEN
            CASE
                WHEN (data ? 'replay'::text) THEN 'replayed'::text
                ELSE 'started'::text
            END
            WHEN 'RunFinished'::text THEN 'started in vain'::text
            WHEN 'RunSuspended'::text THEN 'suspended'::text
            WHEN 'RunResumed'::text THEN 'resumed'::text
            WHEN 'CancelRequested'::text THEN 'cancelled'::text
            WHEN 'SignalReceived'::text THEN 'signalled'::text
            WHEN 'SignalRejected'::text THEN 'signalled in vain'::text
            ELSE lower(type)
        END AS action,
    (data ->> 'by'::text) AS actor,
    COALESCE(step, (data ->> 'name'::text)) AS step,
    COALESCE((data ->> 'note'::text), ((data -> 'error'::text) ->> 'message'::text), (data ->> 'message'::text)) AS note
   FROM stepwell.events
  WHERE (data ? 'by'::text);
CREATE TABLE stepwell.definitions (
    fingerprint text NOT NULL,
    spec jsonb NOT NULL
);
CREATE TABLE stepwell.migrations (
    name text NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE stepwell.runs (
    uid text NOT NULL,
    namespace text NOT NULL,
    name text NOT NULL,
    workflow text NOT NULL,
    version text,
    fingerprint text,
    labels jsonb NOT NULL,
    phase text NOT NULL,
    reason text,
    message text,
    input jsonb,
    output jsonb,
    created_at timestamp with time zone NOT NULL,
    started_at timestamp with time zone,
    finished_at timestamp with time zone,
    deleted_at timestamp with time zone,
    mirrored_at timestamp with time zone NOT NULL,
    last_fact bigint NOT NULL,
    last_event bigint NOT NULL,
    parent_uid text,
    parent_name text,
    parent_step text
);
CREATE TABLE stepwell.steps (
    run_uid text NOT NULL,
    name text NOT NULL,
    phase text NOT NULL,
    reason text,
    message text,
    event text,
    attempts integer NOT NULL,
    output jsonb,
    started_at timestamp with time zone,
    finished_at timestamp with time zone,
    item_of text,
    item_index integer,
    item jsonb,
    added_by text,
    node jsonb,
    child_name text
);
COPY stepwell.definitions (fingerprint, spec) FROM stdin;
fd30a3084cdb5634d601302dcc212842	{"steps": [{"name": "first", "with": {"give": "done"}, "action": "work"}, {"name": "slow", "with": {"give": "{{ steps.first.output }} too", "seconds": 60}, "after": ["first"], "action": "work"}], "output": {"then": "{{ steps.slow.output }}", "first": "{{ steps.first.output }}"}}
4e6965754242bba7062dc1befa3e3e8e	{"steps": [{"name": "first", "with": {"give": "done"}, "action": "work"}, {"name": "flaky", "with": {"fail": 2, "give": "at last"}, "after": ["first"], "retry": {"backoff": {"jitter": 0, "initial": "1m"}, "maxAttempts": 3}, "action": "work"}], "output": {"then": "{{ steps.flaky.output }}", "first": "{{ steps.first.output }}"}}
50dd8fb7542e2fa6b2597c6d50795bac	{"steps": [{"name": "first", "with": {"give": "done"}, "action": "work"}, {"name": "nap", "after": ["first"], "sleep": "1h"}], "output": {"then": "{{ steps.nap.output }}", "first": "{{ steps.first.output }}"}}
46fdd5c7500eb724e8a32cc6ab6dd928	{"steps": [{"name": "first", "with": {"give": "done"}, "action": "work"}, {"name": "review", "after": ["first"], "approval": {"quorum": 2}}], "output": {"by": "{{ steps.review.output.by.map(vote, vote.actor) }}"}}
5f355c0350688a1e5d87d06eca65251d	{"steps": [{"name": "go", "signal": {"name": "go"}}, {"name": "paid", "after": ["go"], "signal": {"name": "paid"}}], "output": {"paid": "{{ steps.paid.output }}"}}
f9f8ef2077e62f697340f2fdc9630ce8	{"steps": [{"name": "book", "with": {}, "action": "work", "compensate": {"action": "work"}}, {"name": "charge", "with": {}, "after": ["book"], "action": "work", "compensate": {"with": {"seconds": 60}, "action": "work"}}, {"name": "pack", "with": {}, "after": ["charge"], "action": "work", "compensate": {"action": "work"}}, {"name": "ship", "with": {"fail": 1}, "after": ["pack"], "action": "work"}], "finally": [{"name": "tidy", "with": {}, "action": "work"}]}
5f5c339001667501d75ee39daab1912c	{"steps": [{"name": "first", "with": {"give": "done"}, "action": "work"}, {"name": "call", "after": ["first"], "workflow": {"name": "child"}}], "output": {"then": "{{ steps.call.output }}", "first": "{{ steps.first.output }}"}}
6444374929953f6dccd76ec54e725b00	{"steps": [{"name": "first", "with": {"give": "done"}, "action": "work"}, {"name": "slow", "with": {"give": 7, "seconds": 60}, "after": ["first"], "action": "work"}], "output": {"n": "{{ steps.slow.output }}"}}
e7ea92eb7788340cc35675ed1c6a51b2	{"steps": [{"name": "first", "with": {"give": "done"}, "action": "work"}, {"job": {"image": "busybox:1.37"}, "name": "build", "with": {"seconds": 60}, "after": ["first"]}], "output": {"then": "{{ steps.build.output }}", "first": "{{ steps.first.output }}"}}
ca5b80dd682f65dd3143a2f300ae2a48	{"steps": [{"name": "each", "with": {"seconds": 20}, "action": "work", "forEach": [1, 2, 3], "concurrency": {"key": "database"}}], "concurrency": {"key": "order"}}
14d31ab8569a1de5d2ef753b03186eba	{"steps": [{"name": "s0", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": [], "action": "work"}, {"name": "s1", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": ["s0"], "action": "work"}, {"name": "s2", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": ["s1"], "action": "work"}, {"name": "s3", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": ["s2"], "action": "work"}, {"name": "s4", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": ["s3"], "action": "work"}, {"name": "s5", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": ["s4"], "action": "work"}, {"name": "s6", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": ["s5"], "action": "work"}, {"name": "s7", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": ["s6"], "action": "work"}, {"name": "s8", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": ["s7"], "action": "work"}, {"name": "s9", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": ["s8"], "action": "work"}, {"name": "s10", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": ["s9"], "action": "work"}, {"name": "s11", "with": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "after": ["s10"], "action": "work"}], "output": {"size": "{{ size(steps.s0.output) }}"}}
\.
COPY stepwell.events (run_uid, seq, at, type, step, data) FROM stdin;
41aa24d3-f650-4cdb-9c39-03e8667721e4	1	2030-01-01 00:00:00+00	RunStarted	\N	{"by": "unknown", "depth": 0, "input": {}, "labels": {}, "workflow": "main", "stepCount": 2, "fingerprint": "fd30a3084cdb5634d601302dcc212842"}
41aa24d3-f650-4cdb-9c39-03e8667721e4	2	2030-01-01 00:00:00+00	AttemptStarted	first	{"size": 15, "input": {"give": "done"}, "isGate": false, "attempt": 1, "deadline": 1893456300000, "needsClaim": false, "irreversible": false}
41aa24d3-f650-4cdb-9c39-03e8667721e4	3	2030-01-01 00:00:00.01+00	StepSucceeded	first	{"size": 6, "event": "ok", "cached": false, "output": "done"}
41aa24d3-f650-4cdb-9c39-03e8667721e4	4	2030-01-01 00:00:00.01+00	AttemptStarted	slow	{"size": 32, "input": {"give": "done too", "seconds": 60}, "isGate": false, "attempt": 1, "deadline": 1893456300010, "needsClaim": false, "irreversible": false}
41aa24d3-f650-4cdb-9c39-03e8667721e4	5	2030-01-01 00:00:30.5+00	AttemptReentered	slow	{"afterCrash": true}
41aa24d3-f650-4cdb-9c39-03e8667721e4	6	2030-01-01 00:01:30.51+00	StepSucceeded	slow	{"size": 10, "event": "ok", "cached": false, "output": "done too"}
41aa24d3-f650-4cdb-9c39-03e8667721e4	7	2030-01-01 00:01:30.51+00	RunFinished	\N	{"phase": "Succeeded", "output": {"then": "done too", "first": "done"}}
0802b490-68cf-4f3b-ae34-23afd673f667	1	2030-01-01 00:00:00+00	RunStarted	\N	{"by": "unknown", "depth": 0, "input": {}, "labels": {}, "workflow": "main", "stepCount": 2, "fingerprint": "4e6965754242bba7062dc1befa3e3e8e"}
0802b490-68cf-4f3b-ae34-23afd673f667	2	2030-01-01 00:00:00+00	AttemptStarted	first	{"size": 15, "input": {"give": "done"}, "isGate": false, "attempt": 1, "deadline": 1893456300000, "needsClaim": false, "irreversible": false}
0802b490-68cf-4f3b-ae34-23afd673f667	3	2030-01-01 00:00:00.01+00	StepSucceeded	first	{"size": 6, "event": "ok", "cached": false, "output": "done"}
0802b490-68cf-4f3b-ae34-23afd673f667	4	2030-01-01 00:00:00.01+00	AttemptStarted	flaky	{"size": 27, "input": {"fail": 2, "give": "at last"}, "isGate": false, "attempt": 1, "deadline": 1893456300010, "needsClaim": false, "irreversible": false}
0802b490-68cf-4f3b-ae34-23afd673f667	5	2030-01-01 00:00:00.02+00	RetryScheduled	flaky	{"error": {"reason": "Flaky", "message": "not this time"}, "wakeAt": 1893456060020, "disrupted": false}
0802b490-68cf-4f3b-ae34-23afd673f667	6	2030-01-01 00:01:00.02+00	AttemptStarted	flaky	{"size": 27, "input": {"fail": 2, "give": "at last"}, "isGate": false, "attempt": 2, "deadline": 1893456360020, "needsClaim": false, "irreversible": false}
0802b490-68cf-4f3b-ae34-23afd673f667	7	2030-01-01 00:01:00.03+00	RetryScheduled	flaky	{"error": {"reason": "Flaky", "message": "not this time"}, "wakeAt": 1893456180030, "disrupted": false}
0802b490-68cf-4f3b-ae34-23afd673f667	8	2030-01-01 00:03:00.03+00	AttemptStarted	flaky	{"size": 27, "input": {"fail": 2, "give": "at last"}, "isGate": false, "attempt": 3, "deadline": 1893456480030, "needsClaim": false, "irreversible": false}
0802b490-68cf-4f3b-ae34-23afd673f667	9	2030-01-01 00:03:00.04+00	StepSucceeded	flaky	{"size": 9, "event": "ok", "cached": false, "output": "at last"}
0802b490-68cf-4f3b-ae34-23afd673f667	10	2030-01-01 00:03:00.04+00	RunFinished	\N	{"phase": "Succeeded", "output": {"then": "at last", "first": "done"}}
94410318-d7f1-4eae-8650-478c1354a452	1	2030-01-01 00:00:00+00	RunStarted	\N	{"by": "unknown", "depth": 0, "input": {}, "labels": {}, "workflow": "main", "stepCount": 2, "fingerprint": "50dd8fb7542e2fa6b2597c6d50795bac"}
94410318-d7f1-4eae-8650-478c1354a452	2	2030-01-01 00:00:00+00	AttemptStarted	first	{"size": 15, "input": {"give": "done"}, "isGate": false, "attempt": 1, "deadline": 1893456300000, "needsClaim": false, "irreversible": false}
94410318-d7f1-4eae-8650-478c1354a452	3	2030-01-01 00:00:00.01+00	StepSucceeded	first	{"size": 6, "event": "ok", "cached": false, "output": "done"}
94410318-d7f1-4eae-8650-478c1354a452	4	2030-01-01 00:00:00.01+00	AttemptStarted	nap	{"size": 6, "input": {}, "isGate": false, "wakeAt": 1893459600010, "attempt": 1, "needsClaim": false, "irreversible": false}
94410318-d7f1-4eae-8650-478c1354a452	5	2030-01-01 01:00:00.01+00	StepSucceeded	nap	{"size": 4, "event": "ok", "cached": false}
94410318-d7f1-4eae-8650-478c1354a452	6	2030-01-01 01:00:00.01+00	RunFinished	\N	{"phase": "Succeeded", "output": {"then": null, "first": "done"}}
2f90e098-243f-4ca5-be4b-0966b2bb22d2	1	2030-01-01 00:00:00+00	RunStarted	\N	{"by": "unknown", "depth": 0, "input": {}, "labels": {}, "workflow": "main", "stepCount": 2, "fingerprint": "46fdd5c7500eb724e8a32cc6ab6dd928"}
2f90e098-243f-4ca5-be4b-0966b2bb22d2	2	2030-01-01 00:00:00+00	AttemptStarted	first	{"size": 15, "input": {"give": "done"}, "isGate": false, "attempt": 1, "deadline": 1893456300000, "needsClaim": false, "irreversible": false}
2f90e098-243f-4ca5-be4b-0966b2bb22d2	3	2030-01-01 00:00:00.01+00	StepSucceeded	first	{"size": 6, "event": "ok", "cached": false, "output": "done"}
2f90e098-243f-4ca5-be4b-0966b2bb22d2	4	2030-01-01 00:00:00.01+00	AttemptStarted	review	{"size": 2, "input": {}, "awaits": "review", "isGate": true, "attempt": 1, "needsClaim": false, "irreversible": false}
2f90e098-243f-4ca5-be4b-0966b2bb22d2	5	2030-01-01 00:00:30+00	Approved	review	{"by": "author", "name": "review", "signal": "c12638be-7055-4341-9181-66af6c9160b1"}
2f90e098-243f-4ca5-be4b-0966b2bb22d2	6	2030-01-01 00:00:35.5+00	ReceiptsDropped	\N	{"signals": ["c12638be-7055-4341-9181-66af6c9160b1"]}
2f90e098-243f-4ca5-be4b-0966b2bb22d2	7	2030-01-01 00:00:35.5+00	SignalRejected	\N	{"by": "author", "name": "review", "error": {"reason": "AlreadyApproved", "message": "author has approved already; the quorum needs someone else"}, "signal": "91c8109a-df55-4058-aede-fce34ceef622"}
2f90e098-243f-4ca5-be4b-0966b2bb22d2	8	2030-01-01 00:00:40.5+00	ReceiptsDropped	\N	{"signals": ["91c8109a-df55-4058-aede-fce34ceef622"]}
2f90e098-243f-4ca5-be4b-0966b2bb22d2	9	2030-01-01 00:00:40.5+00	Approved	review	{"by": "reviewer", "name": "review", "signal": "0bd7428f-028c-40f7-82c0-783cafc7a887"}
2f90e098-243f-4ca5-be4b-0966b2bb22d2	10	2030-01-01 00:00:40.5+00	StepSucceeded	review	{"size": 164, "event": "ok", "cached": false, "output": {"by": [{"at": "2030-01-01T00:00:30.000Z", "actor": "author", "comment": null}, {"at": "2030-01-01T00:00:40.500Z", "actor": "reviewer", "comment": null}], "decision": "approved"}}
2f90e098-243f-4ca5-be4b-0966b2bb22d2	11	2030-01-01 00:00:40.5+00	RunFinished	\N	{"phase": "Succeeded", "output": {"by": ["author", "reviewer"]}}
6626deb7-59ba-4ab7-8d98-8bf0ed7382db	6	2030-01-01 00:01:30.515+00	StepSucceeded	call	{"size": 7, "event": "ok", "cached": false, "output": {"n": 7}}
143398f3-f18e-4baa-a3ca-b0a66a856129	1	2030-01-01 00:00:00+00	RunStarted	\N	{"by": "unknown", "depth": 0, "input": {}, "labels": {}, "workflow": "main", "stepCount": 2, "fingerprint": "5f355c0350688a1e5d87d06eca65251d"}
143398f3-f18e-4baa-a3ca-b0a66a856129	2	2030-01-01 00:00:00+00	AttemptStarted	go	{"size": 2, "input": {}, "awaits": "go", "isGate": false, "attempt": 1, "needsClaim": false, "irreversible": false}
143398f3-f18e-4baa-a3ca-b0a66a856129	3	2030-01-01 00:00:30+00	SignalReceived	\N	{"by": "unknown", "name": "paid", "size": 12, "event": "ok", "sentAt": 1893456030000, "signal": "e2d1196b-1b52-4a54-aeb8-cf1bdef5cec9", "payload": {"amount": 5}}
143398f3-f18e-4baa-a3ca-b0a66a856129	4	2030-01-01 00:00:35.5+00	ReceiptsDropped	\N	{"signals": ["e2d1196b-1b52-4a54-aeb8-cf1bdef5cec9"]}
143398f3-f18e-4baa-a3ca-b0a66a856129	5	2030-01-01 00:00:35.5+00	SignalReceived	\N	{"by": "unknown", "name": "go", "size": 4, "event": "ok", "sentAt": 1893456035000, "signal": "31cd5315-8564-40bb-ab79-56de2982123a"}
143398f3-f18e-4baa-a3ca-b0a66a856129	6	2030-01-01 00:00:35.5+00	SignalConsumed	go	{"received": 5}
143398f3-f18e-4baa-a3ca-b0a66a856129	7	2030-01-01 00:00:35.5+00	StepSucceeded	go	{"size": 4, "event": "ok", "cached": false}
143398f3-f18e-4baa-a3ca-b0a66a856129	8	2030-01-01 00:00:35.5+00	AttemptStarted	paid	{"size": 2, "input": {}, "awaits": "paid", "isGate": false, "attempt": 1, "needsClaim": false, "irreversible": false}
143398f3-f18e-4baa-a3ca-b0a66a856129	9	2030-01-01 00:00:35.5+00	SignalConsumed	paid	{"received": 3}
143398f3-f18e-4baa-a3ca-b0a66a856129	10	2030-01-01 00:00:35.5+00	StepSucceeded	paid	{"size": 12, "event": "ok", "cached": false, "output": {"amount": 5}}
143398f3-f18e-4baa-a3ca-b0a66a856129	11	2030-01-01 00:00:35.5+00	RunFinished	\N	{"phase": "Succeeded", "output": {"paid": {"amount": 5}}}
b85a7426-992f-4cbc-8ee4-8544719a6027	1	2030-01-01 00:00:00+00	RunStarted	\N	{"by": "unknown", "depth": 0, "input": {}, "labels": {}, "workflow": "main", "stepCount": 4, "fingerprint": "f9f8ef2077e62f697340f2fdc9630ce8"}
b85a7426-992f-4cbc-8ee4-8544719a6027	2	2030-01-01 00:00:00+00	AttemptStarted	book	{"size": 2, "input": {}, "isGate": false, "attempt": 1, "deadline": 1893456300000, "needsClaim": false, "irreversible": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	3	2030-01-01 00:00:00.01+00	StepSucceeded	book	{"size": 4, "event": "ok", "cached": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	4	2030-01-01 00:00:00.01+00	AttemptStarted	charge	{"size": 2, "input": {}, "isGate": false, "attempt": 1, "deadline": 1893456300010, "needsClaim": false, "irreversible": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	5	2030-01-01 00:00:00.02+00	StepSucceeded	charge	{"size": 4, "event": "ok", "cached": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	6	2030-01-01 00:00:00.02+00	AttemptStarted	pack	{"size": 2, "input": {}, "isGate": false, "attempt": 1, "deadline": 1893456300020, "needsClaim": false, "irreversible": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	7	2030-01-01 00:00:00.03+00	StepSucceeded	pack	{"size": 4, "event": "ok", "cached": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	8	2030-01-01 00:00:00.03+00	AttemptStarted	ship	{"size": 10, "input": {"fail": 1}, "isGate": false, "attempt": 1, "deadline": 1893456300030, "needsClaim": false, "irreversible": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	9	2030-01-01 00:00:00.04+00	StepFailed	ship	{"error": {"reason": "Flaky", "message": "not this time"}, "event": "error"}
b85a7426-992f-4cbc-8ee4-8544719a6027	10	2030-01-01 00:00:00.04+00	RunHalted	ship	{"reason": "StepFailed", "message": "step 'ship' failed (Flaky): not this time", "outcome": "Failed"}
b85a7426-992f-4cbc-8ee4-8544719a6027	11	2030-01-01 00:00:00.04+00	CompensationBegan	\N	{}
b85a7426-992f-4cbc-8ee4-8544719a6027	12	2030-01-01 00:00:00.04+00	AttemptStarted	compensate:pack	{"size": 2, "input": {}, "isGate": false, "attempt": 1, "deadline": 1893456300040, "needsClaim": false, "irreversible": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	13	2030-01-01 00:00:00.05+00	StepSucceeded	compensate:pack	{"size": 4, "event": "ok", "cached": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	14	2030-01-01 00:00:00.05+00	AttemptStarted	compensate:charge	{"size": 14, "input": {"seconds": 60}, "isGate": false, "attempt": 1, "deadline": 1893456300050, "needsClaim": false, "irreversible": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	15	2030-01-01 00:00:30.5+00	AttemptReentered	compensate:charge	{"afterCrash": true}
b85a7426-992f-4cbc-8ee4-8544719a6027	16	2030-01-01 00:01:30.51+00	StepSucceeded	compensate:charge	{"size": 4, "event": "ok", "cached": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	17	2030-01-01 00:01:30.51+00	AttemptStarted	compensate:book	{"size": 2, "input": {}, "isGate": false, "attempt": 1, "deadline": 1893456390510, "needsClaim": false, "irreversible": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	18	2030-01-01 00:01:30.52+00	StepSucceeded	compensate:book	{"size": 4, "event": "ok", "cached": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	19	2030-01-01 00:01:30.52+00	FinallyBegan	\N	{"outcome": "Failed"}
b85a7426-992f-4cbc-8ee4-8544719a6027	20	2030-01-01 00:01:30.52+00	AttemptStarted	tidy	{"size": 2, "input": {}, "isGate": false, "attempt": 1, "deadline": 1893456390520, "needsClaim": false, "irreversible": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	21	2030-01-01 00:01:30.53+00	StepSucceeded	tidy	{"size": 4, "event": "ok", "cached": false}
b85a7426-992f-4cbc-8ee4-8544719a6027	22	2030-01-01 00:01:30.53+00	RunFinished	\N	{"phase": "Failed", "reason": "StepFailed", "message": "step 'ship' failed (Flaky): not this time"}
6626deb7-59ba-4ab7-8d98-8bf0ed7382db	1	2030-01-01 00:00:00+00	RunStarted	\N	{"by": "unknown", "depth": 0, "input": {}, "labels": {}, "workflow": "main", "stepCount": 2, "fingerprint": "5f5c339001667501d75ee39daab1912c"}
6626deb7-59ba-4ab7-8d98-8bf0ed7382db	2	2030-01-01 00:00:00+00	AttemptStarted	first	{"size": 15, "input": {"give": "done"}, "isGate": false, "attempt": 1, "deadline": 1893456300000, "needsClaim": false, "irreversible": false}
6626deb7-59ba-4ab7-8d98-8bf0ed7382db	3	2030-01-01 00:00:00.01+00	StepSucceeded	first	{"size": 6, "event": "ok", "cached": false, "output": "done"}
6626deb7-59ba-4ab7-8d98-8bf0ed7382db	4	2030-01-01 00:00:00.01+00	AttemptStarted	call	{"size": 2, "input": {}, "isGate": false, "attempt": 1, "needsClaim": false, "irreversible": false}
6626deb7-59ba-4ab7-8d98-8bf0ed7382db	5	2030-01-01 00:00:00.02+00	AttemptProgressed	call	{"child": "run-call-d161540546acbe5a"}
6626deb7-59ba-4ab7-8d98-8bf0ed7382db	7	2030-01-01 00:01:30.515+00	RunFinished	\N	{"phase": "Succeeded", "output": {"then": {"n": 7}, "first": "done"}}
c89b922e-8527-43bc-b316-9b6637580c6c	1	2030-01-01 00:00:00.02+00	RunStarted	\N	{"by": "unknown", "depth": 1, "input": {}, "labels": {}, "parent": "run", "workflow": "child", "stepCount": 2, "fingerprint": "6444374929953f6dccd76ec54e725b00"}
c89b922e-8527-43bc-b316-9b6637580c6c	2	2030-01-01 00:00:00.02+00	AttemptStarted	first	{"size": 15, "input": {"give": "done"}, "isGate": false, "attempt": 1, "deadline": 1893456300020, "needsClaim": false, "irreversible": false}
c89b922e-8527-43bc-b316-9b6637580c6c	3	2030-01-01 00:00:00.03+00	StepSucceeded	first	{"size": 6, "event": "ok", "cached": false, "output": "done"}
c89b922e-8527-43bc-b316-9b6637580c6c	4	2030-01-01 00:00:00.03+00	AttemptStarted	slow	{"size": 23, "input": {"give": 7, "seconds": 60}, "isGate": false, "attempt": 1, "deadline": 1893456300030, "needsClaim": false, "irreversible": false}
c89b922e-8527-43bc-b316-9b6637580c6c	5	2030-01-01 00:00:30.5+00	AttemptReentered	slow	{"afterCrash": true}
c89b922e-8527-43bc-b316-9b6637580c6c	6	2030-01-01 00:01:30.51+00	StepSucceeded	slow	{"size": 1, "event": "ok", "cached": false, "output": 7}
c89b922e-8527-43bc-b316-9b6637580c6c	7	2030-01-01 00:01:30.51+00	RunFinished	\N	{"phase": "Succeeded", "output": {"n": 7}}
8c92774d-fdb2-4da7-a800-a09a890fc49f	1	2030-01-01 00:00:00+00	RunStarted	\N	{"by": "unknown", "depth": 0, "input": {}, "labels": {}, "workflow": "main", "stepCount": 2, "fingerprint": "e7ea92eb7788340cc35675ed1c6a51b2"}
8c92774d-fdb2-4da7-a800-a09a890fc49f	2	2030-01-01 00:00:00+00	AttemptStarted	first	{"size": 15, "input": {"give": "done"}, "isGate": false, "attempt": 1, "deadline": 1893456300000, "needsClaim": false, "irreversible": false}
8c92774d-fdb2-4da7-a800-a09a890fc49f	3	2030-01-01 00:00:00.01+00	StepSucceeded	first	{"size": 6, "event": "ok", "cached": false, "output": "done"}
8c92774d-fdb2-4da7-a800-a09a890fc49f	4	2030-01-01 00:00:00.01+00	AttemptStarted	build	{"size": 47, "input": {"seconds": 60}, "isGate": false, "attempt": 1, "container": {"env": [], "image": "busybox:1.37"}, "needsClaim": false, "irreversible": false}
8c92774d-fdb2-4da7-a800-a09a890fc49f	5	2030-01-01 00:00:00.02+00	AttemptProgressed	build	{"job": "job"}
8c92774d-fdb2-4da7-a800-a09a890fc49f	6	2030-01-01 00:01:00.02+00	StepSucceeded	build	{"size": 14, "event": "ok", "cached": false, "output": "from the job"}
8c92774d-fdb2-4da7-a800-a09a890fc49f	7	2030-01-01 00:01:00.02+00	RunFinished	\N	{"phase": "Succeeded", "output": {"then": "from the job", "first": "done"}}
83933792-5889-464f-9f56-24ff1530f8ff	1	2030-01-01 00:00:00.01+00	RunStarted	\N	{"by": "unknown", "depth": 0, "input": {}, "labels": {}, "workflow": "main", "stepCount": 1, "fingerprint": "ca5b80dd682f65dd3143a2f300ae2a48"}
83933792-5889-464f-9f56-24ff1530f8ff	2	2030-01-01 00:00:00.01+00	FanOpened	each	{"size": 775, "items": [1, 2, 3]}
83933792-5889-464f-9f56-24ff1530f8ff	3	2030-01-01 00:00:00.01+00	StepHeld	each[0]	{"prelude": {"slot": "database", "limit": 1}}
83933792-5889-464f-9f56-24ff1530f8ff	4	2030-01-01 00:00:00.01+00	StepHeld	each[1]	{"prelude": {"slot": "database", "limit": 1}}
83933792-5889-464f-9f56-24ff1530f8ff	5	2030-01-01 00:00:00.01+00	StepHeld	each[2]	{"prelude": {"slot": "database", "limit": 1}}
83933792-5889-464f-9f56-24ff1530f8ff	6	2030-01-01 00:00:00.03+00	StepCleared	each[0]	{}
83933792-5889-464f-9f56-24ff1530f8ff	7	2030-01-01 00:00:00.03+00	AttemptProgressed	each[1]	{"claim": "1893456000020", "message": "waiting for the concurrency key 'database', held by step 'each[0]' of run 'holder'"}
83933792-5889-464f-9f56-24ff1530f8ff	8	2030-01-01 00:00:00.03+00	AttemptProgressed	each[2]	{"claim": "1893456000020", "message": "waiting for the concurrency key 'database', held by step 'each[0]' of run 'holder'"}
83933792-5889-464f-9f56-24ff1530f8ff	9	2030-01-01 00:00:00.03+00	AttemptStarted	each[0]	{"size": 14, "input": {"seconds": 20}, "isGate": false, "attempt": 1, "deadline": 1893456300030, "needsClaim": false, "irreversible": false}
83933792-5889-464f-9f56-24ff1530f8ff	10	2030-01-01 00:00:20.04+00	StepSucceeded	each[0]	{"size": 4, "event": "ok", "cached": false}
83933792-5889-464f-9f56-24ff1530f8ff	11	2030-01-01 00:00:20.06+00	StepCleared	each[1]	{}
83933792-5889-464f-9f56-24ff1530f8ff	12	2030-01-01 00:00:20.06+00	AttemptProgressed	each[2]	{"claim": "1893456000020", "message": "waiting for the concurrency key 'database', held by step 'each[1]' of run 'holder'"}
83933792-5889-464f-9f56-24ff1530f8ff	13	2030-01-01 00:00:20.06+00	AttemptStarted	each[1]	{"size": 14, "input": {"seconds": 20}, "isGate": false, "attempt": 1, "deadline": 1893456320060, "needsClaim": false, "irreversible": false}
83933792-5889-464f-9f56-24ff1530f8ff	14	2030-01-01 00:00:30.5+00	AttemptReentered	each[1]	{"afterCrash": true}
83933792-5889-464f-9f56-24ff1530f8ff	15	2030-01-01 00:00:50.51+00	StepSucceeded	each[1]	{"size": 4, "event": "ok", "cached": false}
83933792-5889-464f-9f56-24ff1530f8ff	16	2030-01-01 00:00:50.53+00	StepCleared	each[2]	{}
83933792-5889-464f-9f56-24ff1530f8ff	17	2030-01-01 00:00:50.53+00	AttemptStarted	each[2]	{"size": 14, "input": {"seconds": 20}, "isGate": false, "attempt": 1, "deadline": 1893456350530, "needsClaim": false, "irreversible": false}
83933792-5889-464f-9f56-24ff1530f8ff	18	2030-01-01 00:01:10.54+00	StepSucceeded	each[2]	{"size": 4, "event": "ok", "cached": false}
83933792-5889-464f-9f56-24ff1530f8ff	19	2030-01-01 00:01:10.54+00	StepSucceeded	each	{"size": 0, "event": "ok", "cached": false}
83933792-5889-464f-9f56-24ff1530f8ff	20	2030-01-01 00:01:10.54+00	RunFinished	\N	{"phase": "Succeeded"}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	1	2030-01-01 00:00:00.01+00	RunHeld	\N	{"reason": "Queued", "message": "waiting for the concurrency key 'order', held by run 'holder'"}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	2	2030-01-01 00:01:10.56+00	RunStarted	\N	{"by": "unknown", "depth": 0, "input": {}, "labels": {}, "workflow": "main", "stepCount": 1, "fingerprint": "ca5b80dd682f65dd3143a2f300ae2a48"}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	3	2030-01-01 00:01:10.56+00	FanOpened	each	{"size": 775, "items": [1, 2, 3]}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	4	2030-01-01 00:01:10.56+00	StepHeld	each[0]	{"prelude": {"slot": "database", "limit": 1}}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	5	2030-01-01 00:01:10.56+00	StepHeld	each[1]	{"prelude": {"slot": "database", "limit": 1}}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	6	2030-01-01 00:01:10.56+00	StepHeld	each[2]	{"prelude": {"slot": "database", "limit": 1}}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	7	2030-01-01 00:01:10.58+00	StepCleared	each[0]	{}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	8	2030-01-01 00:01:10.58+00	AttemptProgressed	each[1]	{"claim": "1893456070570", "message": "waiting for the concurrency key 'database', held by step 'each[0]' of run 'queued'"}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	9	2030-01-01 00:01:10.58+00	AttemptProgressed	each[2]	{"claim": "1893456070570", "message": "waiting for the concurrency key 'database', held by step 'each[0]' of run 'queued'"}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	10	2030-01-01 00:01:10.58+00	AttemptStarted	each[0]	{"size": 14, "input": {"seconds": 20}, "isGate": false, "attempt": 1, "deadline": 1893456370580, "needsClaim": false, "irreversible": false}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	11	2030-01-01 00:01:30.59+00	StepSucceeded	each[0]	{"size": 4, "event": "ok", "cached": false}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	12	2030-01-01 00:01:30.61+00	StepCleared	each[1]	{}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	13	2030-01-01 00:01:30.61+00	AttemptProgressed	each[2]	{"claim": "1893456070570", "message": "waiting for the concurrency key 'database', held by step 'each[1]' of run 'queued'"}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	14	2030-01-01 00:01:30.61+00	AttemptStarted	each[1]	{"size": 14, "input": {"seconds": 20}, "isGate": false, "attempt": 1, "deadline": 1893456390610, "needsClaim": false, "irreversible": false}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	15	2030-01-01 00:01:50.62+00	StepSucceeded	each[1]	{"size": 4, "event": "ok", "cached": false}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	16	2030-01-01 00:01:50.64+00	StepCleared	each[2]	{}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	17	2030-01-01 00:01:50.64+00	AttemptStarted	each[2]	{"size": 14, "input": {"seconds": 20}, "isGate": false, "attempt": 1, "deadline": 1893456410640, "needsClaim": false, "irreversible": false}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	18	2030-01-01 00:02:10.65+00	StepSucceeded	each[2]	{"size": 4, "event": "ok", "cached": false}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	19	2030-01-01 00:02:10.65+00	StepSucceeded	each	{"size": 0, "event": "ok", "cached": false}
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	20	2030-01-01 00:02:10.65+00	RunFinished	\N	{"phase": "Succeeded"}
0b7ed66b-55f7-4523-aa4e-0493b35933a8	1	2030-01-01 00:00:00+00	RunStarted	\N	{"by": "unknown", "depth": 0, "input": {}, "labels": {}, "workflow": "main", "stepCount": 12, "fingerprint": "14d31ab8569a1de5d2ef753b03186eba"}
0b7ed66b-55f7-4523-aa4e-0493b35933a8	2	2030-01-01 00:00:00+00	AttemptStarted	s0	{"size": 2023, "input": {"give": "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx", "seconds": 3}, "isGate": false, "attempt": 1, "deadline": 1893456300000, "needsClaim": false, "irreversible": false}
\.
COPY stepwell.migrations (name, applied_at) FROM stdin;
0001_runs_steps_events	2026-12-20 05:10:36.37636+00
0002_audit	2026-12-20 05:10:36.37636+00
0003_items_nodes_children	2026-12-20 05:10:36.37636+00
\.
COPY stepwell.runs (uid, namespace, name, workflow, version, fingerprint, labels, phase, reason, message, input, output, created_at, started_at, finished_at, deleted_at, mirrored_at, last_fact, last_event, parent_uid, parent_name, parent_step) FROM stdin;
41aa24d3-f650-4cdb-9c39-03e8667721e4	shop	run	main	\N	fd30a3084cdb5634d601302dcc212842	{"stepwell.dev/run": "run", "stepwell.dev/workflow": "main"}	Succeeded	\N	\N	{}	{"then": "done too", "first": "done"}	2030-01-01 00:00:00+00	2030-01-01 00:00:00+00	2030-01-01 00:01:30.51+00	\N	2030-01-01 04:01:05.31+00	7	7	\N	\N	\N
0802b490-68cf-4f3b-ae34-23afd673f667	shop	run	main	\N	4e6965754242bba7062dc1befa3e3e8e	{"stepwell.dev/run": "run", "stepwell.dev/workflow": "main"}	Succeeded	\N	\N	{}	{"then": "at last", "first": "done"}	2030-01-01 00:00:00+00	2030-01-01 00:00:00+00	2030-01-01 00:03:00.04+00	\N	2030-01-01 04:01:05.312+00	10	10	\N	\N	\N
94410318-d7f1-4eae-8650-478c1354a452	shop	run	main	\N	50dd8fb7542e2fa6b2597c6d50795bac	{"stepwell.dev/run": "run", "stepwell.dev/workflow": "main"}	Succeeded	\N	\N	{}	{"then": null, "first": "done"}	2030-01-01 00:00:00+00	2030-01-01 00:00:00+00	2030-01-01 01:00:00.01+00	\N	2030-01-01 04:01:05.313+00	6	6	\N	\N	\N
2f90e098-243f-4ca5-be4b-0966b2bb22d2	shop	run	main	\N	46fdd5c7500eb724e8a32cc6ab6dd928	{"stepwell.dev/run": "run", "stepwell.dev/workflow": "main"}	Succeeded	\N	\N	{}	{"by": ["author", "reviewer"]}	2030-01-01 00:00:00+00	2030-01-01 00:00:00+00	2030-01-01 00:00:40.5+00	\N	2030-01-01 04:01:05.313+00	11	11	\N	\N	\N
143398f3-f18e-4baa-a3ca-b0a66a856129	shop	run	main	\N	5f355c0350688a1e5d87d06eca65251d	{"stepwell.dev/run": "run", "stepwell.dev/workflow": "main"}	Succeeded	\N	\N	{}	{"paid": {"amount": 5}}	2030-01-01 00:00:00+00	2030-01-01 00:00:00+00	2030-01-01 00:00:35.5+00	\N	2030-01-01 04:01:05.314+00	11	11	\N	\N	\N
b85a7426-992f-4cbc-8ee4-8544719a6027	shop	run	main	\N	f9f8ef2077e62f697340f2fdc9630ce8	{"stepwell.dev/run": "run", "stepwell.dev/workflow": "main"}	Failed	StepFailed	step 'ship' failed (Flaky): not this time	{}	\N	2030-01-01 00:00:00+00	2030-01-01 00:00:00+00	2030-01-01 00:01:30.53+00	\N	2030-01-01 04:01:05.314+00	22	22	\N	\N	\N
6626deb7-59ba-4ab7-8d98-8bf0ed7382db	shop	run	main	\N	5f5c339001667501d75ee39daab1912c	{"stepwell.dev/run": "run", "stepwell.dev/workflow": "main"}	Succeeded	\N	\N	{}	{"then": {"n": 7}, "first": "done"}	2030-01-01 00:00:00+00	2030-01-01 00:00:00+00	2030-01-01 00:01:30.515+00	\N	2030-01-01 04:01:05.321+00	7	7	\N	\N	\N
c89b922e-8527-43bc-b316-9b6637580c6c	shop	run-call-d161540546acbe5a	child	\N	6444374929953f6dccd76ec54e725b00	{"stepwell.dev/run": "run-call-d161540546acbe5a", "stepwell.dev/parent": "run", "stepwell.dev/workflow": "child"}	Succeeded	\N	\N	{}	{"n": 7}	2030-01-01 00:00:00+00	2030-01-01 00:00:00.02+00	2030-01-01 00:01:30.51+00	\N	2030-01-01 04:01:05.321+00	7	7	6626deb7-59ba-4ab7-8d98-8bf0ed7382db	run	call
8c92774d-fdb2-4da7-a800-a09a890fc49f	shop	run	main	\N	e7ea92eb7788340cc35675ed1c6a51b2	{"stepwell.dev/run": "run", "stepwell.dev/workflow": "main"}	Succeeded	\N	\N	{}	{"then": "from the job", "first": "done"}	2030-01-01 00:00:00+00	2030-01-01 00:00:00+00	2030-01-01 00:01:00.02+00	\N	2030-01-01 04:01:05.321+00	7	7	\N	\N	\N
83933792-5889-464f-9f56-24ff1530f8ff	shop	holder	main	\N	ca5b80dd682f65dd3143a2f300ae2a48	{"stepwell.dev/run": "holder", "stepwell.dev/arrival": "2", "stepwell.dev/workflow": "main"}	Succeeded	\N	\N	{}	\N	2030-01-01 00:00:00+00	2030-01-01 00:00:00.01+00	2030-01-01 00:01:10.54+00	\N	2030-01-01 04:01:05.322+00	20	20	\N	\N	\N
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	shop	queued	main	\N	ca5b80dd682f65dd3143a2f300ae2a48	{"stepwell.dev/run": "queued", "stepwell.dev/arrival": "3", "stepwell.dev/workflow": "main"}	Succeeded	\N	\N	{}	\N	2030-01-01 00:00:00+00	2030-01-01 00:01:10.56+00	2030-01-01 00:02:10.65+00	\N	2030-01-01 04:01:05.322+00	20	20	\N	\N	\N
0b7ed66b-55f7-4523-aa4e-0493b35933a8	shop	run	main	\N	14d31ab8569a1de5d2ef753b03186eba	{"stepwell.dev/run": "run", "stepwell.dev/workflow": "main"}	Running	\N	s0 is running	{}	\N	2030-01-01 00:00:00+00	2030-01-01 00:00:00+00	\N	\N	2030-01-01 04:01:05.322+00	2	2	\N	\N	\N
\.
COPY stepwell.steps (run_uid, name, phase, reason, message, event, attempts, output, started_at, finished_at, item_of, item_index, item, added_by, node, child_name) FROM stdin;
41aa24d3-f650-4cdb-9c39-03e8667721e4	slow	Succeeded	\N	\N	ok	1	"done too"	2030-01-01 00:00:00.01+00	2030-01-01 00:01:30.51+00	\N	\N	\N	\N	\N	\N
41aa24d3-f650-4cdb-9c39-03e8667721e4	first	Succeeded	\N	\N	ok	1	"done"	2030-01-01 00:00:00+00	2030-01-01 00:00:00.01+00	\N	\N	\N	\N	\N	\N
0802b490-68cf-4f3b-ae34-23afd673f667	flaky	Succeeded	\N	\N	ok	3	"at last"	2030-01-01 00:00:00.01+00	2030-01-01 00:03:00.04+00	\N	\N	\N	\N	\N	\N
0802b490-68cf-4f3b-ae34-23afd673f667	first	Succeeded	\N	\N	ok	1	"done"	2030-01-01 00:00:00+00	2030-01-01 00:00:00.01+00	\N	\N	\N	\N	\N	\N
94410318-d7f1-4eae-8650-478c1354a452	nap	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:00:00.01+00	2030-01-01 01:00:00.01+00	\N	\N	\N	\N	\N	\N
94410318-d7f1-4eae-8650-478c1354a452	first	Succeeded	\N	\N	ok	1	"done"	2030-01-01 00:00:00+00	2030-01-01 00:00:00.01+00	\N	\N	\N	\N	\N	\N
2f90e098-243f-4ca5-be4b-0966b2bb22d2	review	Succeeded	\N	\N	ok	1	{"by": [{"at": "2030-01-01T00:00:30.000Z", "actor": "author", "comment": null}, {"at": "2030-01-01T00:00:40.500Z", "actor": "reviewer", "comment": null}], "decision": "approved"}	2030-01-01 00:00:00.01+00	2030-01-01 00:00:40.5+00	\N	\N	\N	\N	\N	\N
2f90e098-243f-4ca5-be4b-0966b2bb22d2	first	Succeeded	\N	\N	ok	1	"done"	2030-01-01 00:00:00+00	2030-01-01 00:00:00.01+00	\N	\N	\N	\N	\N	\N
143398f3-f18e-4baa-a3ca-b0a66a856129	paid	Succeeded	\N	\N	ok	1	{"amount": 5}	2030-01-01 00:00:35.5+00	2030-01-01 00:00:35.5+00	\N	\N	\N	\N	\N	\N
143398f3-f18e-4baa-a3ca-b0a66a856129	go	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:00:00+00	2030-01-01 00:00:35.5+00	\N	\N	\N	\N	\N	\N
b85a7426-992f-4cbc-8ee4-8544719a6027	tidy	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:01:30.52+00	2030-01-01 00:01:30.53+00	\N	\N	\N	\N	\N	\N
b85a7426-992f-4cbc-8ee4-8544719a6027	compensate:book	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:01:30.51+00	2030-01-01 00:01:30.52+00	\N	\N	\N	\N	\N	\N
b85a7426-992f-4cbc-8ee4-8544719a6027	compensate:charge	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:00:00.05+00	2030-01-01 00:01:30.51+00	\N	\N	\N	\N	\N	\N
b85a7426-992f-4cbc-8ee4-8544719a6027	compensate:pack	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:00:00.04+00	2030-01-01 00:00:00.05+00	\N	\N	\N	\N	\N	\N
b85a7426-992f-4cbc-8ee4-8544719a6027	ship	Failed	Flaky	not this time	error	1	\N	2030-01-01 00:00:00.03+00	2030-01-01 00:00:00.04+00	\N	\N	\N	\N	\N	\N
b85a7426-992f-4cbc-8ee4-8544719a6027	pack	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:00:00.02+00	2030-01-01 00:00:00.03+00	\N	\N	\N	\N	\N	\N
b85a7426-992f-4cbc-8ee4-8544719a6027	charge	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:00:00.01+00	2030-01-01 00:00:00.02+00	\N	\N	\N	\N	\N	\N
b85a7426-992f-4cbc-8ee4-8544719a6027	book	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:00:00+00	2030-01-01 00:00:00.01+00	\N	\N	\N	\N	\N	\N
6626deb7-59ba-4ab7-8d98-8bf0ed7382db	call	Succeeded	\N	\N	ok	1	{"n": 7}	2030-01-01 00:00:00.01+00	2030-01-01 00:01:30.515+00	\N	\N	\N	\N	\N	run-call-d161540546acbe5a
6626deb7-59ba-4ab7-8d98-8bf0ed7382db	first	Succeeded	\N	\N	ok	1	"done"	2030-01-01 00:00:00+00	2030-01-01 00:00:00.01+00	\N	\N	\N	\N	\N	\N
c89b922e-8527-43bc-b316-9b6637580c6c	slow	Succeeded	\N	\N	ok	1	7	2030-01-01 00:00:00.03+00	2030-01-01 00:01:30.51+00	\N	\N	\N	\N	\N	\N
c89b922e-8527-43bc-b316-9b6637580c6c	first	Succeeded	\N	\N	ok	1	"done"	2030-01-01 00:00:00.02+00	2030-01-01 00:00:00.03+00	\N	\N	\N	\N	\N	\N
8c92774d-fdb2-4da7-a800-a09a890fc49f	build	Succeeded	\N	\N	ok	1	"from the job"	2030-01-01 00:00:00.01+00	2030-01-01 00:01:00.02+00	\N	\N	\N	\N	\N	\N
8c92774d-fdb2-4da7-a800-a09a890fc49f	first	Succeeded	\N	\N	ok	1	"done"	2030-01-01 00:00:00+00	2030-01-01 00:00:00.01+00	\N	\N	\N	\N	\N	\N
83933792-5889-464f-9f56-24ff1530f8ff	each	Succeeded	\N	\N	ok	0	[null, null, null]	2030-01-01 00:00:00.01+00	2030-01-01 00:01:10.54+00	\N	\N	\N	\N	\N	\N
83933792-5889-464f-9f56-24ff1530f8ff	each[2]	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:00:50.53+00	2030-01-01 00:01:10.54+00	each	2	3	\N	\N	\N
83933792-5889-464f-9f56-24ff1530f8ff	each[1]	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:00:20.06+00	2030-01-01 00:00:50.51+00	each	1	2	\N	\N	\N
83933792-5889-464f-9f56-24ff1530f8ff	each[0]	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:00:00.03+00	2030-01-01 00:00:20.04+00	each	0	1	\N	\N	\N
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	each	Succeeded	\N	\N	ok	0	[null, null, null]	2030-01-01 00:01:10.56+00	2030-01-01 00:02:10.65+00	\N	\N	\N	\N	\N	\N
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	each[2]	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:01:50.64+00	2030-01-01 00:02:10.65+00	each	2	3	\N	\N	\N
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	each[1]	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:01:30.61+00	2030-01-01 00:01:50.62+00	each	1	2	\N	\N	\N
c21fe1ef-0fd8-4908-b4c7-a8213c16b682	each[0]	Succeeded	\N	\N	ok	1	\N	2030-01-01 00:01:10.58+00	2030-01-01 00:01:30.59+00	each	0	1	\N	\N	\N
0b7ed66b-55f7-4523-aa4e-0493b35933a8	s0	Running	\N	\N	\N	1	\N	2030-01-01 00:00:00+00	\N	\N	\N	\N	\N	\N	\N
\.
ALTER TABLE ONLY stepwell.definitions
    ADD CONSTRAINT definitions_pkey PRIMARY KEY (fingerprint);
ALTER TABLE ONLY stepwell.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (run_uid, seq);
ALTER TABLE ONLY stepwell.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (name);
ALTER TABLE ONLY stepwell.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (uid);
ALTER TABLE ONLY stepwell.steps
    ADD CONSTRAINT steps_pkey PRIMARY KEY (run_uid, name);
CREATE INDEX runs_namespace_idx ON stepwell.runs USING btree (namespace) WHERE (deleted_at IS NULL);
CREATE INDEX runs_namespace_name_idx ON stepwell.runs USING btree (namespace, name);
CREATE INDEX runs_namespace_workflow_created_at_idx ON stepwell.runs USING btree (namespace, workflow, created_at);
CREATE INDEX runs_parent_uid_idx ON stepwell.runs USING btree (parent_uid) WHERE (parent_uid IS NOT NULL);
CREATE TRIGGER append_only BEFORE UPDATE ON stepwell.events FOR EACH STATEMENT EXECUTE FUNCTION stepwell.refuse_update();
ALTER TABLE ONLY stepwell.events
    ADD CONSTRAINT events_run_uid_fkey FOREIGN KEY (run_uid) REFERENCES stepwell.runs(uid) ON DELETE CASCADE;
ALTER TABLE ONLY stepwell.steps
    ADD CONSTRAINT steps_run_uid_fkey FOREIGN KEY (run_uid) REFERENCES stepwell.runs(uid) ON DELETE CASCADE;
