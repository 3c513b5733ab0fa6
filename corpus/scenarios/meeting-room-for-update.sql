-- The meeting room, with `for update` on the search.
-- The row that matters does not match yet, so nothing locks it, and the race stays.
--
-- expect si postgres:level=repeatable-read => breaks no_double_booking

create table bookings (id int primary key, room int not null, starts int not null, ends int not null);
insert into bookings values (1, 7, 9, 10);

client first;
begin;
select id into :clash from bookings where room = 7 and ends > 12 and starts < 13 for update;
if :clash is null then
  insert into bookings values (2, 7, 12, 13);
end if;
commit;

client second;
begin;
select id into :clash from bookings where room = 7 and ends > 12 and starts < 13 for update;
if :clash is null then
  insert into bookings values (3, 7, 12, 13);
end if;
commit;

invariant no_double_booking: select count(*) <= 1 from bookings where room = 7 and starts = 12;
