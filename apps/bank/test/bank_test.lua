local t = require "tandem.test"

local LIMIT = 1000000000000000

local client
t.before(function() client = t.browser() end)
t.after(t.expect_idle)

local function transfer(from, to, amount)
  return client:post("transfer", { json = { from = from, to = to, amount = amount } })
end

local function check_balance(name, balance)
  t.equal(client:get("accounts/" .. name):expect(200).body, ('{"balance":%d}'):format(balance))
end

t.test("a transfer moves the amount, and balances outlive a deploy", function()
  check_balance("ann", 0)
  t.equal(transfer("ann", 7, 5):expect(200).body, '{"balance":-5}')
  t.deploy()
  t.equal(transfer("7", "ann", 2.0):expect(200).body, '{"balance":3}')
  t.equal(transfer(7, 7, 100):expect(200).body, '{"balance":3}')
  check_balance("ann", -3)
  check_balance(7, 3)
end)

t.test("a bad order changes nothing", function()
  for _, amount in ipairs { 0, -1, 1.5, "1", t.json.null, { 1 }, 1e300, LIMIT + 1 } do
    t.contains(transfer(1, 2, amount):expect(422).body, "amount must be")
  end
  for _, name in ipairs { "", "a b", "a\0", t.json.null, 1.5, {}, true } do
    t.contains(transfer(name, 2, 1):expect(422).body, "names of accounts")
    t.contains(transfer(1, name, 1):expect(422).body, "names of accounts")
  end
  client:post("transfer"):expect(400)
  client:post("transfer", { json = 5 }):expect(400)
  client:get("accounts/a%20b"):expect(404)
  check_balance(1, 0)
  check_balance(2, 0)
end)

t.test("a balance cannot pass the limit", function()
  transfer(1, 2, LIMIT):expect(200)
  transfer(1, 3, 1):expect(409)
  transfer(3, 2, 1):expect(409)
  check_balance(1, -LIMIT)
  check_balance(2, LIMIT)
  check_balance(3, 0)
end)
