# A saga: if a step fails, the steps before it are undone, the last one first. See a rollback:
#   stepwell run examples/order-saga.yaml --input country=AQ
# `set` and `log` stand in for the calls to a warehouse, a bank and a courier.
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata:
  name: order-saga
spec:
  description: Reserves, charges and ships an order, or leaves nothing behind.
  input:
    orderId: {type: string}
    amount: {type: number, minimum: 0}
    country: {type: string, default: DE}
  steps:
    - name: reserve
      action: set
      with: {hold: "hold-{{ input.orderId }}"}
      compensate:
        action: log
        with: {message: "releasing {{ steps.reserve.output.hold }}"}
    - name: charge
      after: [reserve]
      action: set
      with: {payment: "pay-{{ input.orderId }}", amount: "{{ input.amount }}"}
      # A compensation sees its step's output, and the failure that began the rollback.
      compensate:
        action: log
        with: {message: "refunding {{ steps.charge.output.payment }}: {{ run.failure.message }}"}
        retry: {maxAttempts: 5}
    - name: check-address
      after: [charge]
      when: "input.country == 'AQ'"
      action: fail
      with: {message: "no courier goes to {{ input.country }}"}
    - name: ship
      after: [check-address]
      action: set
      with: {parcel: "parcel-{{ input.orderId }}"}
      # A parcel cannot be called back, so a replay that would send it again is refused.
      irreversible: true
  # These run last, however the run ends.
  finally:
    - name: tell-customer
      action: log
      with: {message: "order {{ input.orderId }}: {{ run.outcome }}"}
  output:
    parcel: "{{ steps.ship.output.parcel }}"
---
apiVersion: stepwell.dev/v1alpha1
kind: WorkflowRun
metadata:
  name: order-1042
spec:
  workflow: order-saga
  input: {orderId: "1042", amount: 99.5}
