-- Two clients each book room 7 if no booking overlaps.
-- Neither search finds the other's new row: write skew on a predicate.
--
-- expect 2pl mvto mv2pl ssi => clean
-- expect si postgres:level=repeatable-read => breaks no_double_booking; shows G2

create table bookings (id int primary key, room int not null, starts int not null, ends int not null);
insert into bookings values (1, 7, 9, 10);

client first;
begin;
select id into :clash from bookings where room = 7 and ends > 12 and starts < 13;
if :clash is null then
  insert into bookings values (2, 7, 12, 13);
end if;
commit;

client second;
begin;
select id into :clash from bookings where room = 7 and ends > 12 and starts < 13;
if :clash is null then
  insert into bookings values (3, 7, 12, 13);
end if;
commit;

invariant no_double_booking: select count(*) <= 1 from bookings where room = 7 and starts = 12;
