SELECT last_event, state FROM stepwell.checkpoints WHERE run_uid = $1;
